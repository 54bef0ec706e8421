import { deserialize } from 'node:v8'
import { keyGroup } from '../executor/shuffle/keys.ts'
import { isDue, isStateful, type Program, type ShuffleStep, type Stage } from '../job/program.ts'
import type { BatchResults } from '../outputs/driver-outputs.ts'
import type { HeldPart, RangeRead, Run, SourceRange, StageTask, TaskInput, TaskSummary } from '../rpc/messages.ts'
import type { Trace } from './observe/trace.ts'
import type { Assignment, Slot } from './placement/assignment.ts'
import type { StateRun } from './state/state-run.ts'

/** One attempt at one batch on the executors: runs its stages, and then holds the way to their results. */
export class BatchRun implements BatchResults {
  readonly reads = new Map<SourceRange, RangeRead>()
  readonly #run: Run
  readonly #assignment: Assignment
  readonly #state: StateRun | undefined
  readonly #tasks: Promise<unknown>[] = []
  readonly #done: { slot: Slot; summary: TaskSummary }[] = []
  readonly #producersFor: ((slot: Slot) => StageTask['producers']) | undefined
  #ended = false

  constructor(
    run: Run,
    assignment: Assignment,
    state: StateRun | undefined,
    producersFor?: (slot: Slot) => StageTask['producers'],
  ) {
    this.#producersFor = producersFor
    this.#run = run
    this.#assignment = assignment
    this.#state = state
  }

  /** A stage starts when its parents are done. */
  async runStages({ stages }: Program, trace: Trace | undefined): Promise<void> {
    const running = new Map<number, Promise<unknown>>()
    for (const stage of stages) {
      const parents = Promise.all(stage.parents.map((parent) => running.get(parent)!))
      running.set(
        stage.root.id,
        parents.then(
          (): Promise<unknown> => (trace ? trace.stage(stage, () => this.#runStage(stage)) : this.#runStage(stage)),
        ),
      )
    }
    await Promise.all(running.values())
  }

  get suspects(): TaskSummary['suspects'] {
    return this.#done.flatMap(({ summary }) => summary.suspects)
  }

  get written(): TaskSummary['written'] {
    return this.#done.flatMap(({ summary }) => summary.written)
  }

  /** What the executors added to a counter. */
  added(counter: string): number {
    return this.#done.reduce((total, { summary }) => total + entryOf(summary.counters, counter), 0)
  }

  count(output: number): number {
    return this.#done.reduce((total, { summary }) => total + entryOf(summary.counts, output), 0)
  }

  async first(output: number, limit: number): Promise<unknown[]> {
    const holders = new Set(
      this.#done.filter(({ summary }) => entryOf(summary.counts, output) > 0).map(({ slot }) => slot),
    )
    const pulls = [...holders].map(({ executor, core }) =>
      executor.call(core, { kind: 'pull', run: this.#run.key, output, limit }),
    )
    const parts = (await Promise.all(pulls)).flatMap(({ payload }) => deserialize(payload!) as HeldPart[])
    return parts
      .sort((a, b) => a.stage - b.stage || a.partitionId - b.partitionId)
      .flatMap(({ items }) => items)
      .slice(0, limit)
  }

  /** Frees what the executors hold. Waits for cancelled tasks, so that two attempts never write at once. */
  async end(): Promise<void> {
    this.#ended = true
    if (this.#tasks.length === 0) return
    for (const executor of this.#assignment.executors) executor.endRun()
    await Promise.allSettled(this.#tasks)
  }

  /** Returns the number of its tasks. */
  async #runStage({ root }: Stage): Promise<number> {
    if (this.#ended || (root.kind === 'shuffle' && !isDue(root.inputs[0]!, this.#run.batchTime))) return 0
    // Its input may hold half of what a bad record gave.
    if (this.suspects.length > 0) return 0
    const inputs = root.kind === 'source' ? this.#sourceInputs(root.source) : this.#shuffleInputs(root)
    const tasks = inputs.map(async ([slot, input]) => {
      const { value: summary } = await slot.executor.call<TaskSummary>(slot.core, {
        kind: 'run',
        task: { run: this.#run, stage: root.id, input, producers: this.#producersFor?.(slot) },
      })
      const ranges = new Map(input.kind === 'ranges' ? input.ranges.map((range) => [range.index, range]) : [])
      for (const read of summary.reads) this.reads.set(ranges.get(read.index)!, read)
      this.#done.push({ slot, summary })
      return { slot, state: summary.state! }
    })
    this.#tasks.push(...tasks)
    const results = await Promise.all(tasks)
    if (isStateful(root)) this.#state?.end(root, results)
    return tasks.length
  }

  #sourceInputs(source: string): [Slot, TaskInput][] {
    return Array.from(this.#assignment.rangesOf(source), ([slot, ranges]) => [
      slot,
      { kind: 'ranges', ranges, rack: this.#assignment.guide?.rackOf(source, slot.executor) },
    ])
  }

  #shuffleInputs(step: ShuffleStep): [Slot, TaskInput][] {
    const wrote = new Set(
      this.#done.filter(({ summary }) => summary.shuffles.includes(step.id)).map(({ slot }) => slot.executor),
    )
    const writers = this.#assignment.executors.filter((executor) => wrote.has(executor)).map(({ shuffle }) => shuffle)
    // State has timers and snapshots, so its stage runs without input too.
    const stateFor = isStateful(step)
      ? this.#state?.begin(
          step,
          this.#done.flatMap(({ summary }) => summary.eventTimes),
        )
      : undefined
    if (writers.length === 0 && stateFor === undefined && step.seed === undefined) return []
    const placed = typeof step.route === 'number' ? this.#assignment.spread(step.route) : this.#assignment.keyGroups
    const needed = [...placed].filter(([, groups]) => step.seed === undefined || groups.includes(keyGroup(null)))
    return needed.map(([slot, groups]) => [slot, { kind: 'shuffle', groups, writers, state: stateFor?.(groups) }])
  }
}

function entryOf<Key>(entries: readonly [Key, number][], wanted: Key): number {
  return entries.find(([key]) => key === wanted)?.[1] ?? 0
}
