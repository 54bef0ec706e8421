import { hashOf } from '../../../common/hash.ts'
import type { KafkaCluster } from '../../../kafka/cluster.ts'
import { LATEST } from '../../../kafka/offsets.ts'
import { partitionKey } from '../../../kafka/partitions.ts'
import type { OffsetSettings } from '../../../spec/settings.ts'
import type { Position, SourcePosition } from '../../checkpoint/record.ts'
import { explicitOffsets, offsetsAt, offsetsAtTime } from './start.ts'

/** Fixes a bounded source's ends and keeps them in its position, so that a restart does not move `latest`. */
export async function withEnds(
  cluster: KafkaCluster,
  settings: OffsetSettings | undefined,
  before: SourcePosition,
): Promise<SourcePosition> {
  const ending = settings && hashOf([settings, before.subscription])
  const isChanged = ending !== before.ending
  const open = settings ? before.partitions.filter(({ end }) => isChanged || end === undefined) : []
  const ends =
    settings && open.length > 0 ? await resolve(cluster, settings, open, isChanged) : new Map<string, number>()
  if (!isChanged && ends.size === 0) return before
  const partitions = before.partitions.map((position) => ({
    ...position,
    end: ends.get(partitionKey(position)) ?? (isChanged ? undefined : position.end),
  }))
  return { ...before, ending, partitions }
}

export function hasEnded({ ending, partitions }: SourcePosition): boolean {
  return ending !== undefined && partitions.every(({ offset, end = Infinity }) => offset >= end)
}

async function resolve(
  cluster: KafkaCluster,
  settings: OffsetSettings,
  open: Position[],
  isFirst: boolean,
): Promise<Map<string, number>> {
  if (settings.kind === 'time') return offsetsAtTime(cluster, open, settings.time)
  // A partition that appears later had nothing when `latest` was taken.
  const latest = isFirst && settings.kind !== 'earliest' ? await offsetsAt(cluster, open, LATEST) : undefined
  const explicit = explicitOffsets(settings)
  return new Map(open.map(partitionKey).map((key) => [key, explicit.get(key) ?? latest?.get(key) ?? 0]))
}
