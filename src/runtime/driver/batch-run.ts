import { deserialize } from 'node:v8'
import type { Program, Stage } from '../job/program.ts'
import type { BatchResults } from '../outputs/driver-outputs.ts'
import type { HeldPart, RangeRead, Run, SourceRange, TaskInput, TaskSummary } from '../rpc/messages.ts'
import type { Assignment, Slot } from './assignment.ts'

/** One attempt at one batch on the executors: runs its stages, and then holds the way to their results. */
export class BatchRun implements BatchResults {
  readonly reads = new Map<SourceRange, RangeRead>()
  readonly #run: Run
  readonly #assignment: Assignment
  readonly #tasks: Promise<unknown>[] = []
  readonly #done: { slot: Slot; summary: TaskSummary }[] = []
  #ended = false

  constructor(run: Run, assignment: Assignment) {
    this.#run = run
    this.#assignment = assignment
  }

  /** A stage starts when its parents are done. */
  async runStages({ stages }: Program): Promise<void> {
    const running = new Map<number, Promise<void>>()
    for (const stage of stages) {
      const parents = Promise.all(stage.parents.map((parent) => running.get(parent)!))
      running.set(
        stage.root.id,
        parents.then(() => this.#runStage(stage)),
      )
    }
    await Promise.all(running.values())
  }

  count(output: number): number {
    return this.#done.reduce((total, { summary }) => total + countIn(summary, output), 0)
  }

  async first(output: number, limit: number): Promise<unknown[]> {
    const holders = new Set(this.#done.filter(({ summary }) => countIn(summary, output) > 0).map(({ slot }) => slot))
    const pulls = [...holders].map(({ executor, core }) => executor.pull(core, { run: this.#run.key, output, limit }))
    const parts = (await Promise.all(pulls)).flatMap((payload) => deserialize(payload) as HeldPart[])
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

  async #runStage(stage: Stage): Promise<void> {
    if (this.#ended) return
    const tasks = this.#inputsOf(stage).map(async ([slot, input]) => {
      const summary = await slot.executor.run(slot.core, { run: this.#run, stage: stage.root.id, input })
      const ranges = new Map(input.kind === 'ranges' ? input.ranges.map((range) => [range.index, range]) : [])
      for (const read of summary.reads) this.reads.set(ranges.get(read.index)!, read)
      this.#done.push({ slot, summary })
    })
    this.#tasks.push(...tasks)
    await Promise.all(tasks)
  }

  #inputsOf({ root }: Stage): [Slot, TaskInput][] {
    if (root.kind === 'source') {
      return Array.from(this.#assignment.rangesOf(root.source), ([slot, ranges]) => [slot, { kind: 'ranges', ranges }])
    }
    const wrote = new Set(
      this.#done.filter(({ summary }) => summary.shuffles.includes(root.id)).map(({ slot }) => slot.executor),
    )
    if (wrote.size === 0) return []
    const writers = this.#assignment.executors.filter((executor) => wrote.has(executor)).map(({ shuffle }) => shuffle)
    return Array.from(this.#assignment.keyGroups, ([slot, groups]) => [slot, { kind: 'shuffle', groups, writers }])
  }
}

function countIn({ counts }: TaskSummary, output: number): number {
  return counts.find(([id]) => id === output)?.[1] ?? 0
}
