import { partitionKey, type TopicPartition } from '../../kafka/partitions.ts'
import type { JobPosition, Plan, Position, SourcePosition } from '../checkpoint/record.ts'
import type { SourceRange } from '../rpc/messages.ts'

/** Offsets by source, then by `partitionKey`. */
export type Offsets = ReadonlyMap<string, ReadonlyMap<string, number>>

/** What a plan takes from one partition. */
export type Cut = Required<Pick<Position, 'until' | 'pieces'>>

function mapPositions(
  sources: readonly SourcePosition[],
  change: (position: Position, source: string) => Position,
): SourcePosition[] {
  return sources.map((source) => ({
    ...source,
    partitions: source.partitions.map((position) => change(position, source.name)),
  }))
}

export function withPlan(
  { batch, sources }: JobPosition,
  cuts: ReadonlyMap<Position, Cut>,
  plan: Pick<Plan, 'time' | 'codeHash'>,
): JobPosition {
  return {
    batch,
    sources: mapPositions(sources, (position) => ({ ...position, ...cuts.get(position) })),
    plan: { id: batch.id + 1, attempt: 0, ...plan },
  }
}

/** Empties the ranges that the job no longer reads. They keep their places, so partition ids stay as they were. */
export function restrictPlan(
  before: JobPosition,
  reads: (source: string, partition: TopicPartition) => boolean,
): JobPosition {
  const sources = mapPositions(before.sources, (position, source) =>
    reads(source, position) ? position : { ...position, until: undefined },
  )
  return { ...before, sources }
}

/** The position once its plan has run. */
export function afterPlan({ batch, sources, plan }: JobPosition): JobPosition {
  return {
    batch: plan ? { id: plan.id, time: plan.time } : batch,
    sources: mapPositions(sources, ({ until, pieces: _pieces, ...position }) => ({
      ...position,
      offset: until ?? position.offset,
    })),
  }
}

/** For every partition of the named sources, its range or the equal pieces of it; empty where the plan has none. */
export function rangesOf({ sources }: JobPosition, names: readonly string[]): SourceRange[] {
  return sources
    .filter(({ name }) => names.includes(name))
    .flatMap(({ name: source, partitions }) => {
      let index = 0
      return partitions.flatMap(({ topic, topicId, partition, leaderEpoch, offset, until = offset, pieces = 1 }) => {
        const edge = (piece: number) =>
          piece === pieces ? until : offset + Math.floor(((until - offset) / pieces) * piece)
        return Array.from({ length: pieces }, (_, piece) => ({
          source,
          index: index++,
          piece,
          topic,
          topicId,
          partition,
          leaderEpoch,
          from: edge(piece),
          until: edge(piece + 1),
        }))
      })
    })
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
