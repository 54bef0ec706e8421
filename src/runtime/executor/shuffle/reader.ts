import type { Screen } from '../../bad-records/screen.ts'
import type { ShuffleStep } from '../../job/program.ts'
import { StepError } from '../../job/user-error.ts'
import { beat } from '../../pulse.ts'
import type { Run } from '../../rpc/messages.ts'
import type { Push } from '../operators/sink.ts'
import type { Pipeline } from '../pipeline.ts'
import { type Block, type Pairs, piecesOf, toSegments } from './blocks.ts'
import { Combiner } from './combiner.ts'
import { keyGroup } from './keys.ts'

/** Turns one key group's combined pairs into the stage's items. */
export type Reducer = (
  group: number,
  input: Pairs,
  ports: { emit: Push; side: Push | undefined; screen: Screen },
) => void

export interface ShuffleInput {
  step: ShuffleStep
  groups: readonly number[]
  blocks: readonly Block[]
  run: Run
}

export function statelessReducer({ route }: ShuffleStep): Reducer {
  if (route === 'key')
    return (_, { keys, values }, { emit }) => keys.forEach((key, index) => emit([key, values[index]]))
  return (_, { values }, { emit }) => {
    for (const items of values) for (const item of items as unknown[]) emit(item)
  }
}

/** Takes each key group through the stage, as a partition of its own if anything comes out of it. */
export async function readShuffle(
  { step, groups, blocks, run }: ShuffleInput,
  reduce: Reducer,
  pipeline: Pipeline,
  signal: AbortSignal,
): Promise<void> {
  const byGroup = Map.groupBy(
    blocks.flatMap((block) => [...piecesOf(block)]),
    ([group]) => group,
  )
  const { jobId, batchId, batchTime, attempt } = run
  let hasItems = false
  const noting =
    (push: Push): Push =>
    (item) => {
      beat()
      hasItems = true
      push(item)
    }
  const ports = { emit: noting(pipeline.push), side: pipeline.side && noting(pipeline.side), screen: pipeline.screen }
  for (const group of groups) {
    signal.throwIfAborted()
    beat()
    const task = { jobId, batchId, batchTime, attempt, partitionId: group, offsetRange: undefined }
    try {
      const combiner = Combiner.merging(step.combine)
      if (step.seed !== undefined && group === keyGroup(null)) combiner.add(null, step.seed)
      for (const segment of toSegments(byGroup.get(group)?.map(([, piece]) => piece) ?? [])) combiner.addAll(segment)
      hasItems = false
      pipeline.startPartition(task)
      reduce(group, combiner, ports)
      if (hasItems) await pipeline.endPartition(task, signal)
    } catch (error) {
      signal.throwIfAborted()
      throw StepError.of(step, error).explain(`key group ${group} of batch ${batchId}, after a shuffle`)
    }
  }
}
