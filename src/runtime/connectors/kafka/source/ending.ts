import { MillraceError } from '../../../../common/errors.ts'
import { hashOf } from '../../../../common/hash.ts'
import type { KafkaCluster } from '../../../../kafka/cluster.ts'
import { LATEST, offsetsAt } from '../../../../kafka/offsets.ts'
import { describePartition, partitionKey } from '../../../../kafka/partitions.ts'
import type { OffsetSettings } from '../../../../spec/settings.ts'
import type { Position, SourcePosition } from '../../../core/plan.ts'
import type { Listing } from './listing.ts'
import { isRecreated } from './loss.ts'
import { explicitOffsets, offsetsAtTime } from './start.ts'

/** Fixes a bounded source's ends and keeps them in its position, so that a restart does not move `latest`. */
export async function withEnds(
  cluster: KafkaCluster,
  settings: OffsetSettings | undefined,
  before: SourcePosition,
): Promise<SourcePosition> {
  const ending = settings && hashOf([settings, before.subscription])
  const isChanged = ending !== before.ending
  // A recreated topic may lack the partition, and its loss is settled first.
  const isOpen = (known: Position) => (isChanged || known.end === undefined) && !isRecreated(cluster, known)
  const open = settings ? before.partitions.filter(isOpen) : []
  const ends =
    settings && open.length > 0 ? await resolve(cluster, settings, open, isChanged) : new Map<string, number>()
  if (!isChanged && ends.size === 0) return before
  const partitions = before.partitions.map((position) => ({
    ...position,
    end: ends.get(partitionKey(position)) ?? (isChanged ? undefined : position.end),
  }))
  return { ...before, ending, partitions }
}

/** Why a bounded source has nothing to read and has not ended, if that is so for a partition. */
export function endsOutOfReach(
  { partitions }: SourcePosition,
  listing: Listing,
  logEnds: ReadonlyMap<Position, { offset: number }>,
): MillraceError[] {
  for (const known of partitions) {
    if (known.offset >= (known.end ?? 0)) continue
    const isDropped = listing.problems.length === 0 && !listing.partitions.has(partitionKey(known))
    if (!isDropped && known.offset < (logEnds.get(known)?.offset ?? Infinity)) continue
    const cause = isDropped ? 'the source no longer finds that partition' : 'the log has not reached it'
    const message = `endingOffsets is ${known.end} for ${describePartition(known)}, and ${cause}. The job waits for those records.`
    return [new MillraceError('WaitingForRecords', message, { retriable: true })]
  }
  return []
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
