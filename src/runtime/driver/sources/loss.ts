import { pause } from '../../../common/time.ts'
import type { KafkaCluster } from '../../../kafka/cluster.ts'
import { EARLIEST, epochEnds, LATEST, listOffsets } from '../../../kafka/offsets.ts'
import { describePartition, partitionKey } from '../../../kafka/partitions.ts'
import type { Position } from '../../checkpoint/record.ts'

/** Kafka no longer has what a position counts on. `resumeAt` is the nearest offset that it does have. */
export type Loss = { position: Position; resumeAt: number } & (
  | { kind: 'AgedOut' | 'Truncated' }
  | { kind: 'Recreated'; topicId: string }
)

export interface Audit {
  losses: Loss[]
  /** The keys of the positions that were checked in full and found sound. */
  sound: Set<string>
}

/** One answer may be stale, and acting on it would repeat records. */
const SECOND_OPINION_MS = 500

/** Checks positions against the log. A loss is reported only if two looks agree on it. */
export async function audit(cluster: KafkaCluster, positions: readonly Position[]): Promise<Audit> {
  const first = await look(cluster, positions)
  if (first.losses.length === 0) return first
  await pause(SECOND_OPINION_MS)
  cluster.distrustMetadata()
  const second = await look(
    cluster,
    first.losses.map(({ position }) => position),
  )
  return { losses: second.losses, sound: first.sound.union(second.sound) }
}

export function isRecreated(cluster: KafkaCluster, { topic, topicId }: Position): boolean {
  const id = cluster.topic(topic)?.id
  return Boolean(id && topicId && id !== topicId)
}

async function look(cluster: KafkaCluster, positions: readonly Position[]): Promise<Audit> {
  const result: Audit = { losses: [], sound: new Set() }
  if (positions.length === 0) return result
  await cluster.refresh([...new Set(positions.map(({ topic }) => topic))])
  const withEpochs = positions.filter(({ leaderEpoch }) => leaderEpoch >= 0)
  const [starts, ends, divergences] = await Promise.all([
    listOffsets(cluster, positions, EARLIEST),
    // The high watermark: the last stable offset is rightly behind a position when a transaction is open.
    listOffsets(cluster, positions, LATEST, false),
    epochEnds(
      cluster,
      withEpochs.map((position) => ({ ...position, epoch: position.leaderEpoch })),
    ),
  ])
  for (const position of positions) {
    const key = partitionKey(position)
    const [start, end, divergence] = [starts, ends, divergences].map(({ found }) => found.get(key)?.offset)
    if (isRecreated(cluster, position)) {
      result.losses.push({
        kind: 'Recreated',
        position,
        resumeAt: start ?? 0,
        topicId: cluster.topic(position.topic)!.id,
      })
      continue
    }
    if (start === undefined || end === undefined || (position.leaderEpoch >= 0 && divergence === undefined)) continue
    // The epoch shows a truncation even after new records have filled the same offsets.
    const intactUntil = Math.min(end, divergence === undefined || divergence < 0 ? end : divergence)
    if (intactUntil < (position.until ?? position.offset))
      result.losses.push({ kind: 'Truncated', position, resumeAt: intactUntil })
    else if (start > position.offset) result.losses.push({ kind: 'AgedOut', position, resumeAt: start })
    else result.sound.add(key)
  }
  return result
}

export function describeLoss(loss: Loss): string {
  const { position, resumeAt } = loss
  const where = describePartition(position)
  switch (loss.kind) {
    case 'AgedOut':
      return `${where}: offsets ${position.offset} to ${resumeAt - 1} were deleted, by retention or by hand, before the job read them`
    case 'Truncated':
      return `${where}: the log was truncated to offset ${resumeAt}, and offsets ${resumeAt} to ${(position.until ?? position.offset) - 1} are gone from it`
    case 'Recreated':
      return `${where}: the topic was deleted and created anew (id ${position.topicId}, now ${loss.topicId}), and whatever followed offset ${position.offset} is gone`
  }
}
