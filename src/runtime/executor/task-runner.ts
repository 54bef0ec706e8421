import type { Step } from '../../api/graph.ts'
import { MillraceError } from '../../common/errors.ts'
import { describePartition } from '../../kafka/partitions.ts'
import { consumersLeadingTo, type DriverOutput, type Program, type ShuffleStep, type Stage } from '../job/program.ts'
import { explained, StepError } from '../job/user-error.ts'
import type { HeldItems } from '../outputs/held-items.ts'
import {
  type HeldPart,
  type Pull,
  type RangeRead,
  type Run,
  type SourceRange,
  type StageTask,
  type TaskSummary,
  toOffsetRange,
} from '../rpc/messages.ts'
import type { Push } from './operators.ts'
import { combinerFor, Pipeline } from './pipeline.ts'
import { type Block, piecesOf, toPairs } from './shuffle/blocks.ts'

/** Where a source's records come from. */
export interface SourceInput {
  /** Returns the ranges in the order in which they are best read. */
  queue(ranges: readonly SourceRange[]): SourceRange[]
  read(range: SourceRange, push: Push, signal: AbortSignal): Promise<RangeRead>
}

export interface TaskResult {
  summary: TaskSummary
  blocks: [shuffle: number, block: Block][]
}

/** Items of a source stage that a core holds for `foreachBatch` before the callback has shown that it wants more. */
const HELD_UNASKED = 10_000

/** Runs one core's tasks, one at a time. It knows nothing of threads, sockets or Kafka. */
export class TaskRunner {
  readonly #program: Program
  readonly #inputs = new Map<Step, SourceInput>()
  /** By output, the most that the driver has asked for. */
  readonly #asked = new Map<number, number>()
  #held: { task: StageTask; items: HeldItems }[] = []

  constructor(program: Program, openInput: (source: Step<'source'>) => SourceInput) {
    this.#program = program
    for (const { root } of program.stages) if (root.kind === 'source') this.#inputs.set(root, openInput(root))
  }

  async run(task: StageTask, shuffled: readonly Block[], signal: AbortSignal): Promise<TaskResult> {
    const stage = this.#stage(task)
    const pipeline = new Pipeline(stage, this.#program.consumers, (output) => this.#keep(output, task))
    const { root } = stage
    let reads: RangeRead[] = []
    if (root.kind === 'source') reads = await this.#readRanges(root, task, pipeline, signal)
    else await readShuffle(root, shuffled, task.run, pipeline, signal)
    this.#held.push(...pipeline.held.map((items) => ({ task, items })))
    try {
      const blocks = pipeline.blocks()
      const counts = pipeline.held.map(({ output, count }): [number, number] => [output.id, count])
      return { blocks, summary: { reads, counts, shuffles: blocks.map(([shuffle]) => shuffle) } }
    } catch (error) {
      throw explained(error, `batch ${task.run.batchId}`)
    }
  }

  async pull({ run, output, limit }: Pull, signal: AbortSignal): Promise<HeldPart[]> {
    this.#asked.set(output, Math.max(limit, this.#asked.get(output) ?? 0))
    const entries = this.#held.filter(({ task, items }) => task.run.key === run && items.output.id === output)
    if (entries.length === 0)
      throw new MillraceError('ResultsLost', "An executor no longer has a batch's items.", { retriable: true })
    const parts: HeldPart[] = []
    for (const entry of entries) {
      if (entry.items.first(limit) === undefined)
        entry.items = await this.#readAgain(entry.task, entry.items.output, signal)
      parts.push(...(entry.items.first(limit) ?? []))
    }
    return parts
  }

  endRun(): void {
    this.#held = []
  }

  #stage(task: StageTask): Stage {
    const stage = this.#program.stages.find(({ root }) => root.id === task.stage)
    if (stage === undefined) throw new Error(`There is no stage ${task.stage}.`)
    return stage
  }

  /** A source stage can be read again, so it holds little until asked: a callback that only counts costs no memory. */
  #keep(output: DriverOutput, { input }: StageTask): number {
    if (output.kind === 'print') return output.limit + 1
    if (input.kind === 'shuffle') return Infinity
    return Math.max(this.#asked.get(output.id) ?? 0, Math.ceil(HELD_UNASKED / input.ranges.length))
  }

  /** Only the steps that lead to `output` run, so no other output sees anything twice. */
  async #readAgain(task: StageTask, output: DriverOutput, signal: AbortSignal): Promise<HeldItems> {
    const stage = this.#stage(task)
    const pipeline = new Pipeline(stage, consumersLeadingTo([output]), () => this.#keep(output, task))
    await this.#readRanges(stage.root as Step<'source'>, task, pipeline, signal)
    return pipeline.held[0]!
  }

  async #readRanges(
    source: Step<'source'>,
    { input, run }: StageTask,
    pipeline: Pipeline,
    signal: AbortSignal,
  ): Promise<RangeRead[]> {
    const reader = this.#inputs.get(source)!
    const reads: RangeRead[] = []
    for (const range of reader.queue(input.kind === 'ranges' ? input.ranges : [])) {
      try {
        reads.push(await reader.read(range, pipeline.push, signal))
        signal.throwIfAborted()
        await pipeline.endPartition({ ...factsOf(run), partitionId: range.index, offsetRange: toOffsetRange(range) })
      } catch (error) {
        throw explained(error, `${describePartition(range)}, offsets ${range.from} to ${range.until - 1}`)
      }
    }
    return reads
  }
}

function factsOf({ batchId, batchTime, attempt }: Run) {
  return { batchId, batchTime, attempt }
}

async function readShuffle(
  step: ShuffleStep,
  blocks: readonly Block[],
  run: Run,
  pipeline: Pipeline,
  signal: AbortSignal,
): Promise<void> {
  const byGroup = Map.groupBy(
    blocks.flatMap((block) => [...piecesOf(block)]),
    ([group]) => group,
  )
  for (const [group, pieces] of [...byGroup].sort(([a], [b]) => a - b)) {
    signal.throwIfAborted()
    try {
      const combiner = combinerFor(step)
      for (const [, piece] of pieces) {
        const { keys, values } = toPairs(piece)
        keys.forEach((key, index) => combiner.add(key, values[index]))
      }
      combiner.keys.forEach((key, index) => pipeline.push([key, combiner.values[index]]))
      await pipeline.endPartition({ ...factsOf(run), partitionId: group, offsetRange: undefined })
    } catch (error) {
      throw StepError.of(step, error).explain(`key group ${group} of batch ${run.batchId}, after a shuffle`)
    }
  }
}
