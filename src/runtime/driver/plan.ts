import { partitionKey, type TopicPartition } from '../../kafka/partitions.ts'
import type { JobPosition, Position, SourcePosition } from '../checkpoint/record.ts'
import type { SourceRange } from '../rpc/messages.ts'

/** Offsets by source, then by `partitionKey`. */
export type Offsets = ReadonlyMap<string, ReadonlyMap<string, number>>

function mapPositions(
  sources: readonly SourcePosition[],
  change: (position: Position, source: string) => Position,
): SourcePosition[] {
  return sources.map((source) => ({
    ...source,
    partitions: source.partitions.map((position) => change(position, source.name)),
  }))
}

/** The position with a plan to read up to `until`; undefined if that would read nothing. */
export function withPlan(before: JobPosition, until: Offsets, time: number, codeHash: string): JobPosition | undefined {
  let isEmpty = true
  const sources = mapPositions(before.sources, (position, source) => {
    const end = until.get(source)?.get(partitionKey(position)) ?? 0
    if (end <= position.offset) return position
    isEmpty = false
    return { ...position, until: end }
  })
  return isEmpty
    ? undefined
    : { batch: before.batch, sources, plan: { id: before.batch.id + 1, time, attempt: 0, codeHash } }
}

/** Empties the ranges that the job no longer reads. They keep their places, so partition ids stay as they were. */
export function restrictPlan(
  position: JobPosition,
  reads: (source: string, partition: TopicPartition) => boolean,
): JobPosition {
  const sources = mapPositions(position.sources, ({ until, ...rest }, source) =>
    until !== undefined && reads(source, rest) ? { ...rest, until } : rest,
  )
  return { ...position, sources }
}

/** The position once its plan has run. */
export function afterPlan({ batch, sources, plan }: JobPosition): JobPosition {
  return {
    batch: plan ? { id: plan.id, time: plan.time } : batch,
    sources: mapPositions(sources, ({ until, ...position }) => ({ ...position, offset: until ?? position.offset })),
  }
}

/** A range for every partition of the named sources; empty where the plan has none. */
export function rangesOf({ sources }: JobPosition, names: readonly string[]): SourceRange[] {
  return sources
    .filter(({ name }) => names.includes(name))
    .flatMap(({ name, partitions }) =>
      partitions.map(({ topic, topicId, partition, offset, until }, index) => ({
        source: name,
        index,
        topic,
        topicId,
        partition,
        from: offset,
        until: until ?? offset,
      })),
    )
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
