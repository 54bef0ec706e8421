import type { BatchInfo, OffsetRange } from '../../api/record.ts'
import { type Attempt, BatchScope, type Counts, type Limits } from '../core/attempt.ts'
import { isDue, isStateful, type Step } from '../core/graph.ts'
import type { KeyedOperatorSpec } from '../core/operator.ts'
import { afterPlan, type BatchPlan, type Committed, rangesOf } from '../core/plan.ts'
import type { CollectorSpec, Part } from '../core/sink.ts'
import { BAD_RECORDS, countOf, entriesOf } from '../core/skip-list.ts'
import { type Placement, type RangeRead, type SourceRange, toOffsetRange } from '../core/source.ts'
import { keyGroup } from '../core/values.ts'
import type { Program, Stage } from '../graph/program.ts'
import type { TaskInput, TaskSummary } from '../rpc/messages.ts'
import type { StateSummary } from '../state/operator-state.ts'
import type { DriverSettings, Mirror } from './assemble.ts'
import { BadRecordsFound, badRecordsAfter, checkBadShare, recentAfter } from './bad-records.ts'
import { pullItems, runCollector } from './collectors.ts'
import type { Commits } from './commits.ts'
import type { KeyTypes } from './key-types.ts'
import type { Lookups } from './lookups.ts'
import type { Trace } from './observe/trace.ts'
import { Assignment, type Core, type Executor } from './placement/assignment.ts'
import type { Fenced } from './sinks.ts'
import type { Sources } from './sources.ts'
import { StateAttempt } from './state/attempt.ts'
import type { StateCoordinator } from './state/coordinator.ts'
import type { Handover } from './state/handover.ts'
import { Watermarks } from './state/watermarks.ts'

export interface SchedulerParts {
  program: Program
  settings: DriverSettings
  jobId: string
  epoch: number
  lookups: Lookups
  keyTypes: KeyTypes
  sources: Sources
  commits: Commits
  state: StateCoordinator
  handover: Handover
  limits: Limits
  placement?: Placement
  mirror?: Mirror
  /** Runs one of the driver's outputs. Default: as it is. */
  guardOutput?: (output: Step, run: () => Promise<void>) => Promise<void>
}

export interface AttemptOptions {
  isStored?: boolean
  fenced?: Fenced
  /** What outputs without markers have written in earlier attempts. */
  written?: Part[]
  maxHeldBytes?: number
  /** For a dry run: the ranges to try, with outputs and state writes off. */
  only?: SourceRange[]
  trace?: Trace
  /** Called before a task is sent that may write to an output. */
  onOutput?: () => void
  /** Called with the attempt's duration, whether it has succeeded or not. */
  onEnd?(ms: number): void
}

export interface Outcome {
  /** What the commit is to store. */
  committed: Committed
  /** Whether state or counters differ from before. */
  isChanged: boolean
  reads: Map<SourceRange, RangeRead>
  records: number
  state: StateSummary[]
}

/** Begins attempts at batches, and remembers where their work went. */
export class Scheduler {
  /** Where the last attempt's work went. */
  assignment: Assignment | undefined
  readonly #parts: SchedulerParts
  #attempts = 0

  constructor(parts: SchedulerParts) {
    this.#parts = parts
  }

  begin(committed: Committed, plan: BatchPlan, executors: readonly Executor[], options: AttemptOptions): BatchAttempt {
    const { program, sources, placement, handover, jobId, epoch } = this.#parts
    const { only, isStored = true, written = [], fenced, maxHeldBytes } = options
    const planned = rangesOf(plan, program.sources)
    const ranges = sources.locate(only ?? planned, executors)
    const offsetRanges = Object.freeze(planned.map((range) => Object.freeze(toOffsetRange(range))))
    const guide = only ? undefined : placement?.guide(ranges, executors)
    const { keyGroups, state } = committed
    const assignment = new Assignment(executors, ranges, {
      keyGroups,
      spreadSources: sources.spread,
      guide,
      before: this.assignment,
    })
    if (!only) this.assignment = assignment
    const owners = handover.place(assignment.keyGroups, assignment.cores, state)
    options.trace?.begin(offsetRanges, ranges, assignment)
    const attempt: Attempt = {
      key: `${jobId}.${epoch}.${this.#attempts++}`,
      jobId,
      batchId: plan.id,
      batchTime: plan.time,
      number: plan.attempt,
      keyGroups,
      clockTime: plan.clockTime ?? plan.time,
      operators: state?.operators ?? [],
      offsetRanges: program.graph.usesBatchInfo ? offsetRanges : undefined,
      isStored,
      isDry: only !== undefined,
      written: [...(fenced?.written ?? []), ...written],
      skipList: plan.skipList,
      maxHeldBytes,
    }
    return new BatchAttempt(
      this.#parts,
      { committed, plan, attempt, assignment, owners, ranges, offsetRanges },
      options,
    )
  }
}

interface Subject {
  committed: Committed
  plan: BatchPlan
  attempt: Attempt
  assignment: Assignment
  /** Each core's key groups. */
  owners: ReadonlyMap<Core, number[]>
  ranges: SourceRange[]
  offsetRanges: readonly OffsetRange[]
}

/** One attempt at one batch. `runBatch` calls its steps in turn. */
class BatchAttempt {
  readonly #parts: SchedulerParts
  readonly #subject: Subject
  readonly #options: AttemptOptions
  readonly #state: StateAttempt | undefined
  readonly #watermarks: Watermarks
  readonly #startedAt = performance.now()
  readonly #reads = new Map<SourceRange, RangeRead>()
  readonly #tasks: Promise<unknown>[] = []
  readonly #done: { core: Core; summary: TaskSummary }[] = []
  #isEnded = false

  constructor(parts: SchedulerParts, subject: Subject, options: AttemptOptions) {
    const { program, state, handover, limits, epoch } = parts
    const stored = subject.committed.state
    this.#parts = parts
    this.#subject = subject
    this.#options = options
    this.#watermarks = new Watermarks(program, stored, subject.plan)
    if (stored && program.stateful.length > 0)
      this.#state = new StateAttempt(stored, this.#watermarks, subject.attempt, {
        epoch,
        limits,
        refOf: (core, groups) => ({ ...state.refOf(groups, stored), incoming: handover.incoming(core) }),
      })
  }

  /** A stage starts when its parents are done. This throws `BadRecordsFound` if the attempt has to be made again. */
  async runStages(): Promise<void> {
    const { program, lookups, settings } = this.#parts
    const { trace, only } = this.#options
    await lookups.share(this.#subject.assignment.executors)
    const running = new Map<number, Promise<unknown>>()
    for (const stage of program.stages.toSorted((a, b) => Math.sign(a.awaits.length) - Math.sign(b.awaits.length))) {
      const run = () => this.#runStage(stage)
      const parents = Promise.all(stage.awaits.map((parent) => running.get(parent)!))
      running.set(
        stage.root.id,
        parents.then((): Promise<unknown> => (trace ? trace.stage(stage, run) : run())),
      )
    }
    await Promise.all(running.values())
    const reports = this.#all(({ failures }) => (failures ? [failures] : []))
    if (reports.length > 0)
      throw new BadRecordsFound(
        reports,
        this.#all(({ written }) => written),
        this.#tally.records,
        this.#watermarks.reached,
      )
    if (!only && this.#subject.plan.skipList?.isFull)
      checkBadShare(this.#subject.committed, this.#tally, settings.onRecordError)
  }

  async logState(): Promise<void> {
    const startedAt = performance.now()
    await this.#state?.persist(this.#subject.owners)
    if (this.#state) this.#options.trace?.noteLogged(startedAt)
  }

  /** Runs the sinks' coordinators and then the driver's own outputs, and returns what is to be committed. */
  async finishOutputs(): Promise<Outcome> {
    const { program, commits, placement, settings } = this.#parts
    const { committed, plan, attempt, assignment, ranges, offsetRanges } = this.#subject
    this.#parts.keyTypes.check()
    placement?.measure(ranges, (range) => assignment.coreOf(range).executor, this.#reads)
    const pendingCommits = await commits.finish(
      committed,
      attempt,
      this.#all(({ committables }) => committables),
    )
    // The driver's outputs see the totals with this batch in them, and may add more.
    const totals = new Map(committed.counters)
    const add = ([name, amount]: Counts[number]) => totals.set(name, (totals.get(name) ?? 0) + amount)
    this.#all(({ counters }) => counters).forEach(add)
    const scope = new BatchScope({ id: plan.id, time: plan.time, offsetRanges }, new Map(totals))
    await program.graph.scopes.run(scope, async () => {
      for (const output of program.collectors) if (isDue(output, plan.time)) await this.#collect(output, scope.batch)
    })
    const tally = this.#tally
    for (const count of scope.counts) add(count)
    add([BAD_RECORDS, tally.bad])
    const names = [...program.graph.counters.keys(), ...(totals.get(BAD_RECORDS) ? [BAD_RECORDS] : [])]
    const counters = names.map((name): Counts[number] => [name, totals.get(name) ?? 0])
    const before = new Map(committed.counters)
    return {
      committed: {
        ...afterPlan(committed, plan),
        state: this.#state?.position ?? committed.state,
        counters: counters.length > 0 ? counters : undefined,
        recent: recentAfter(committed, tally, settings.onRecordError),
        badRecords: badRecordsAfter(committed, plan, ranges, tally.bad),
        pendingCommits,
      },
      isChanged: this.#state?.isChanged === true || counters.some(([name, total]) => total !== (before.get(name) ?? 0)),
      reads: this.#reads,
      records: tally.records,
      state: this.#state?.summaries ?? [],
    }
  }

  /** Frees what the executors hold. It waits for cancelled tasks, so that two attempts never write at once. */
  async end(): Promise<void> {
    this.#isEnded = true
    if (this.#tasks.length > 0) for (const executor of this.#subject.assignment.executors) executor.endAttempt()
    await Promise.allSettled(this.#tasks)
    this.#options.onEnd?.(performance.now() - this.#startedAt)
  }

  #all<Entry>(entriesIn: (summary: TaskSummary) => readonly Entry[]): Entry[] {
    return this.#done.flatMap(({ summary }) => entriesIn(summary))
  }

  get #tally(): { records: number; bad: number } {
    const { skipList } = this.#subject.plan
    const records = [...this.#reads.values()].reduce((total, read) => total + read.records, 0)
    return {
      records,
      bad: this.#done.reduce(
        (total, { summary }) => total + summary.unlisted,
        skipList ? countOf(entriesOf(skipList)) : 0,
      ),
    }
  }

  /** Returns the number of its tasks. */
  async #runStage({ root }: Stage): Promise<number> {
    const { attempt } = this.#subject
    const { fenced, trace, onOutput } = this.#options
    if (this.#isEnded || (root.role === 'keyed' && !isDue(root.inputs[0]!, attempt.batchTime))) return 0
    // After a task has found a bad record, this stage's input may hold only part of what that record gave.
    if (this.#done.some(({ summary }) => summary.failures)) return 0
    const inputs = root.role === 'source' ? this.#sourceInputs(root.source) : this.#shuffleInputs(root)
    const { sinks, roots } = this.#parts.program
    if (inputs.length > 0 && sinks.some((sink) => roots.get(sink)!.includes(root))) onOutput?.()
    const tasks = inputs.map(async ([core, input]) => {
      const task = { attempt, stage: root.id, input, grants: fenced?.grantsOf(core) }
      if (trace) trace.openTasks++
      const { value: summary } = await core.executor.call<TaskSummary>(core.index, { kind: 'run', task })
      const ranges = new Map(input.kind === 'ranges' ? input.ranges.map((range) => [range.index, range]) : [])
      for (const read of summary.reads) this.#reads.set(ranges.get(read.index)!, read)
      this.#done.push({ core, summary })
      this.#watermarks.note(summary.eventTimes)
      this.#parts.keyTypes.note(summary.keyTypes)
      trace?.noteTask(root.id, summary, ranges)
      return summary.state!
    })
    this.#tasks.push(...tasks)
    const results = await Promise.all(tasks)
    if (isStateful(root)) this.#state?.end(root, results)
    return tasks.length
  }

  #sourceInputs(source: string): [Core, TaskInput][] {
    const { assignment } = this.#subject
    return Array.from(assignment.rangesOf(source), ([core, ranges]) => [
      core,
      { kind: 'ranges', ranges, rack: assignment.guide?.rackOf(source, core.executor) },
    ])
  }

  #shuffleInputs(step: Step<KeyedOperatorSpec>): [Core, TaskInput][] {
    const { assignment, owners, attempt } = this.#subject
    const { by, seed } = step.exchange
    const wrote = new Set(
      this.#done.filter(({ summary }) => summary.shuffles.includes(step.id)).map(({ core }) => core.executor),
    )
    const writers = assignment.executors.filter((executor) => wrote.has(executor)).map(({ address }) => address)
    // State has timers and snapshots, so its stage runs without input too.
    const stateFor = isStateful(step) ? this.#state?.begin(step) : undefined
    if (writers.length === 0 && stateFor === undefined && seed === undefined) return []
    const placed = typeof by === 'number' ? assignment.spread(by) : owners
    const needed = [...placed].filter(
      ([, groups]) => seed === undefined || groups.includes(keyGroup(null, attempt.keyGroups)),
    )
    return needed.map(([core, groups]) => [core, { kind: 'shuffle', groups, writers, state: stateFor?.(core, groups) }])
  }

  /** Runs one of the driver's outputs. */
  #collect(output: Step<CollectorSpec>, batch: BatchInfo): Promise<void> {
    const { jobId, mirror, guardOutput = (_, run) => run() } = this.#parts
    const { trace } = this.#options
    const countIn = ({ collected }: TaskSummary) => collected.find(([id]) => id === output.id)?.[1] ?? 0
    const holders = new Set(this.#done.filter(({ summary }) => countIn(summary) > 0).map(({ core }) => core))
    const results = {
      count: () => this.#done.reduce((total, { summary }) => total + countIn(summary), 0),
      first: (limit: number) =>
        pullItems([...holders], {
          kind: 'pull',
          attempt: this.#subject.attempt.key,
          output: output.id,
          limit,
          from: 0,
        }),
    }
    const commitAsync = (named = batch.offsetRanges) => mirror?.request(named, batch.offsetRanges)
    const run = () => guardOutput(output, () => runCollector(output, { ...batch, jobId, commitAsync }, results))
    return trace ? trace.output(output, run) : run()
  }
}
