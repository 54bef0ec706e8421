import type { OffsetRange } from '../../api/record.ts'
import { BAD_RECORDS, countOf, type Suspect } from '../bad-records/condemned.ts'
import type { JobPosition } from '../checkpoint/record.ts'
import type { StatePosition } from '../checkpoint/state-record.ts'
import { isDue, outputsOf, type Program } from '../job/program.ts'
import { runDriverOutput } from '../outputs/driver-outputs.ts'
import { publishTextFiles } from '../outputs/text-files.ts'
import { type Parts, type RangeRead, type Run, type SourceRange, toOffsetRange } from '../rpc/messages.ts'
import type { LogLocation } from '../state/log/log.ts'
import type { StateSummary } from '../state/messages.ts'
import { BatchRun } from './batch-run.ts'
import type { Prepared } from './delivery/delivery.ts'
import type { Lookups } from './lookups.ts'
import type { Trace } from './observe/trace.ts'
import { Assignment, type Executor } from './placement/assignment.ts'
import type { Locality } from './placement/locality.ts'
import { afterPlan, rangesOf } from './plan.ts'
import { StateRun } from './state/state-run.ts'

export interface SchedulerOptions {
  program: Program
  jobId: string
  epoch: number
  lookups: Lookups
  /** The sources whose pieces of a partition may run side by side. */
  spreadSources: readonly string[]
  locality?: Locality
  locateBlocks?: (ranges: SourceRange[], executors: readonly Executor[]) => SourceRange[]
  locateLog(log: StatePosition['log']): LogLocation
  /** What counts as now for event times. Default: the batch's time. */
  clockTime?(): number
  onCommitAsync(ranges: readonly OffsetRange[], ofBatch: readonly OffsetRange[]): void
}

export interface Outcome {
  /** What the commit is to store. */
  position: JobPosition
  /** Whether state or counters differ from before. */
  isChanged: boolean
  reads: Map<SourceRange, RangeRead>
  state: StateSummary[]
}

export interface AttemptOptions extends Partial<Prepared> {
  isPlanned?: boolean
  /** For a dry run: the ranges to try, with outputs and state writes off. */
  only?: SourceRange[]
  trace?: Trace
}

/** The attempt must be made again without these. */
export class BadRecordsFound extends Error {
  readonly suspects: Suspect[]
  readonly written: Parts

  constructor(suspects: Suspect[], written: Parts) {
    super('The batch has bad records.')
    this.suspects = suspects
    this.written = written
  }
}

/** Runs attempts at batches, and remembers where their work went. */
export class Scheduler {
  readonly #options: SchedulerOptions
  #assignment: Assignment | undefined
  #runs = 0

  constructor(options: SchedulerOptions) {
    this.#options = options
  }

  /** Where the last attempt's work went. */
  get assignment(): Assignment | undefined {
    return this.#assignment
  }

  /** Runs the position's plan once. Its steps are numbered as in docs/architecture.md. */
  async attempt(position: JobPosition, executors: readonly Executor[], options: AttemptOptions = {}): Promise<Outcome> {
    const { program, spreadSources, lookups, locality, locateBlocks = (ranges) => ranges } = this.#options
    const { producersFor, trace } = options
    const only = options.only && locateBlocks(options.only, executors)
    const ranges = locateBlocks(rangesOf(position, program.sources), executors)
    const offsetRanges = Object.freeze(ranges.map((range) => Object.freeze(toOffsetRange(range))))
    const run = this.#runOf(position, offsetRanges, options)
    const guide = only ? undefined : locality?.guide(ranges, executors)
    const assignment = new Assignment(executors, only ?? ranges, { spreadSources, guide, before: this.#assignment })
    if (!only) this.#assignment = assignment
    trace?.begin(offsetRanges, ranges, assignment)
    const stateRun = this.#stateRunOf(position, run)
    const batchRun = new BatchRun(run, assignment, stateRun, producersFor)
    try {
      // 2. Run, and 3. Output.
      await lookups.share(executors)
      await batchRun.runStages(program, trace)
      if (batchRun.suspects.length > 0) throw new BadRecordsFound(batchRun.suspects, batchRun.written)
      if (only) return { position, isChanged: false, reads: batchRun.reads, state: [] }
      locality?.measure(ranges, assignment, batchRun.reads)
      // 4. State. It comes before the driver's outputs, so that a fault in the log does not make them repeat.
      const state = (await stateRun?.persist(assignment.keyGroups)) ?? position.state

      const { counters, isChanged: hasCounted } = await this.#counting(position, run, batchRun, () =>
        this.#output(run, offsetRanges, batchRun, trace),
      )
      const isChanged = stateRun?.isChanged === true || hasCounted
      const after = afterPlan({ ...position, state, counters })
      return { position: after, isChanged, reads: batchRun.reads, state: stateRun?.summaries ?? [] }
    } finally {
      await batchRun.end()
    }
  }

  /** The driver's outputs see the totals with this batch in them, and may add more. */
  async #counting(position: JobPosition, run: Run, batchRun: BatchRun, output: () => Promise<void>) {
    const { graph } = this.#options.program
    const totals = new Map(position.counters)
    for (const [name, counter] of graph.counters)
      Object.assign(counter, { added: 0, base: (totals.get(name) ?? 0) + batchRun.added(name) })
    await output()
    const counters = Array.from(graph.counters, ([name, { value }]): [string, number] => [name, value])
    const bad = (totals.get(BAD_RECORDS) ?? 0) + countOf(run.condemned)
    if (bad > 0) counters.push([BAD_RECORDS, bad])
    const isChanged = counters.some(([name, value]) => value !== (totals.get(name) ?? 0))
    return { counters: counters.length > 0 ? counters : undefined, isChanged }
  }

  async #output(run: Run, offsetRanges: readonly OffsetRange[], batchRun: BatchRun, trace?: Trace): Promise<void> {
    const { program, jobId } = this.#options
    for (const step of outputsOf(program, 'saveAsTextFiles')) {
      await publishTextFiles(
        step,
        run,
        batchRun.written.flatMap(([output, part]) => (output === step.name ? part : [])),
      )
    }
    const commitAsync = (named = offsetRanges) => this.#options.onCommitAsync(named, offsetRanges)
    program.graph.batch = { id: run.batchId, time: run.batchTime, offsetRanges }
    const due = program.driverOutputs.filter((output) => isDue(output, run.batchTime))
    const facts = { ...program.graph.batch, jobId, commitAsync }
    // One after another, in the order they were declared.
    for (const output of due) {
      const write = () => runDriverOutput(output, facts, batchRun)
      await (trace ? trace.output(output, write) : write())
    }
  }

  #stateRunOf(position: JobPosition, run: Run): StateRun | undefined {
    const { program, epoch } = this.#options
    if (position.state === undefined || program.stateful.length === 0) return undefined
    return new StateRun({ program, position, location: this.#options.locateLog(position.state.log), epoch, run })
  }

  #runOf(
    { plan, state }: JobPosition,
    offsetRanges: readonly OffsetRange[],
    { isPlanned = true, done = [], only }: AttemptOptions,
  ): Run {
    const { program, epoch, jobId } = this.#options
    const { id, time, attempt, condemned } = plan!
    return {
      key: `${jobId}.${epoch}.${this.#runs++}`,
      jobId,
      batchId: id,
      batchTime: time,
      attempt,
      isPlanned,
      isDry: only !== undefined,
      done,
      condemned,
      clockTime: Math.max(this.#options.clockTime?.() ?? time, time),
      closedUntil:
        state?.operators.flatMap(({ name, closedUntil }): Run['closedUntil'] =>
          closedUntil === undefined ? [] : [[name, closedUntil]],
        ) ?? [],
      offsetRanges: program.graph.usesBatchInfo ? offsetRanges : undefined,
    }
  }
}
