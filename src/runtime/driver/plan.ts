import { partitionKey, type TopicPartition } from '../../kafka/partitions.ts'
import type { JobPosition, Plan, Position } from '../checkpoint/record.ts'
import { rangesOfBlocks } from '../receiver/driver/plan.ts'
import type { SourceRange } from '../rpc/messages.ts'

/** Offsets by source, then by `partitionKey`. */
export type Offsets = ReadonlyMap<string, ReadonlyMap<string, number>>

/** What a plan takes from one partition. */
export type Cut = Required<Pick<Position, 'until' | 'pieces'>>

function mapPositions(before: JobPosition, change: (position: Position, source: string) => Position): JobPosition {
  const sources = before.sources.map((source) => ({
    ...source,
    partitions: source.partitions.map((position) => change(position, source.name)),
  }))
  return { ...before, sources }
}

export function withPlan(
  before: JobPosition,
  cuts: ReadonlyMap<Position, Cut>,
  plan: Omit<Plan, 'id' | 'attempt'>,
): JobPosition {
  return {
    ...mapPositions(before, (position) => ({ ...position, ...cuts.get(position) })),
    plan: { id: before.batch.id + 1, attempt: 0, ...plan },
  }
}

/** Pins which partitions have, or may have, records beyond the plan. Those are not idle, and hold event time back. */
export function markBehind(planned: JobPosition, { ends, isWhole }: { ends: Offsets; isWhole: boolean }): JobPosition {
  return mapPositions(planned, (position, source) => {
    const end = ends.get(source)?.get(partitionKey(position)) ?? (isWhole ? 0 : Infinity)
    return (position.until ?? position.offset) < end ? { ...position, isBehind: true } : position
  })
}

/** Empties the ranges that the job no longer reads. They keep their places, so partition ids stay as they were. */
export function restrictPlan(
  planned: JobPosition,
  reads: (source: string, partition: TopicPartition) => boolean,
): JobPosition {
  return mapPositions(planned, (position, source) =>
    reads(source, position) ? position : { ...position, until: undefined },
  )
}

/** The position once its plan has run. */
export function afterPlan({ plan, ...planned }: JobPosition): JobPosition {
  const sources = planned.sources.map(({ blocks: _blocks, ...source }) => source)
  const moved = mapPositions(
    { ...planned, sources },
    ({ topic, topicId, partition, offset, leaderEpoch, end, until = offset }) => ({
      topic,
      topicId,
      partition,
      offset: until,
      leaderEpoch,
      end,
    }),
  )
  return plan ? { ...moved, batch: { id: plan.id, time: plan.time } } : moved
}

/** Where the plan's ranges end. */
export function plannedEnds({ sources }: JobPosition): Offsets {
  const endsOf = (partitions: Position[]) =>
    new Map(partitions.map((each) => [partitionKey(each), each.until ?? each.offset]))
  return new Map(sources.map(({ name, partitions }) => [name, endsOf(partitions)]))
}

/** For every partition of the named sources, its range or the equal pieces of it; empty where the plan has none. */
export function rangesOf({ sources }: JobPosition, names: readonly string[]): SourceRange[] {
  return sources
    .filter(({ name }) => names.includes(name))
    .flatMap(({ name: source, partitions, blocks }) => {
      if (blocks) return rangesOfBlocks(source, partitions, blocks)
      let index = 0
      return partitions.flatMap((position) => {
        const { topic, topicId, partition, leaderEpoch, pieces = 1 } = position
        return Array.from({ length: pieces }, (_, piece) => ({
          source,
          index: index++,
          piece,
          topic,
          topicId,
          partition,
          leaderEpoch,
          from: edgeOf(position, piece),
          until: edgeOf(position, piece + 1),
        }))
      })
    })
}

/** Pieces keep the edges that they were planned with, also when data loss has narrowed the range since. */
function edgeOf(
  { offset, until = offset, pieces = 1, plannedFrom = offset, plannedUntil = until }: Position,
  piece: number,
): number {
  const edge =
    piece === pieces ? plannedUntil : plannedFrom + Math.floor(((plannedUntil - plannedFrom) / pieces) * piece)
  return Math.min(Math.max(edge, offset), until)
}

/** How many offsets lie between the position and `ends`. */
export function lagOf({ sources }: JobPosition, ends: Offsets): number {
  let lag = 0
  for (const { name, partitions } of sources) {
    for (const position of partitions)
      lag += Math.max((ends.get(name)?.get(partitionKey(position)) ?? 0) - position.offset, 0)
  }
  return lag
}
