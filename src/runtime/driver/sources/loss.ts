import type { MillraceError } from '../../../common/errors.ts'
import { pause } from '../../../common/time.ts'
import type { KafkaCluster } from '../../../kafka/cluster.ts'
import { ErrorCode } from '../../../kafka/errors.ts'
import { EARLIEST, epochEnds, listOffsets, logEnds } from '../../../kafka/offsets.ts'
import { partitionKey } from '../../../kafka/partitions.ts'
import type { Position } from '../../checkpoint/record.ts'

/** Kafka no longer has what a position counts on. */
export type Loss = { position: Position } & (
  | { kind: 'AgedOut'; start: number }
  | { kind: 'Truncated'; end: number }
  | { kind: 'Recreated'; topicId: string }
  | { kind: 'Deleted' }
)

export interface Audit {
  losses: Loss[]
  /** The keys of the positions that were checked in full and found sound. */
  sound: Set<string>
  /** Why some could not be checked. */
  errors: MillraceError[]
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
  return { losses: second.losses, sound: first.sound.union(second.sound), errors: [...first.errors, ...second.errors] }
}

export function isRecreated(cluster: KafkaCluster, { topic, topicId }: Position): boolean {
  const id = cluster.topic(topic)?.id
  return Boolean(id && topicId && id !== topicId)
}

async function look(cluster: KafkaCluster, positions: readonly Position[]): Promise<Audit> {
  const result: Audit = { losses: [], sound: new Set(), errors: [] }
  if (positions.length === 0) return result
  await cluster.refresh([...new Set(positions.map(({ topic }) => topic))])
  const withEpochs = positions.filter(({ leaderEpoch }) => leaderEpoch >= 0)
  const [starts, ends, divergences] = await Promise.all([
    listOffsets(cluster, positions, EARLIEST),
    // The last stable offset would not do: it is rightly behind a position when a transaction is open.
    logEnds(cluster, positions),
    epochEnds(
      cluster,
      withEpochs.map((position) => ({ ...position, epoch: position.leaderEpoch })),
    ),
  ])
  result.errors = [...starts.errors, ...ends.errors, ...divergences.errors]
  for (const position of positions) {
    const key = partitionKey(position)
    const [start, end, divergence] = [starts, ends, divergences].map(({ found }) => found.get(key)?.offset)
    const verdict = judge(cluster, position, { start, end, divergence: position.leaderEpoch < 0 ? -1 : divergence })
    if (verdict === 'sound') result.sound.add(key)
    else if (verdict !== 'unknown') result.losses.push(verdict)
  }
  return result
}

function judge(
  cluster: KafkaCluster,
  position: Position,
  { start, end, divergence }: Partial<Record<'start' | 'end' | 'divergence', number>>,
): Loss | 'sound' | 'unknown' {
  const topic = cluster.topic(position.topic)
  if (topic && isRecreated(cluster, position)) return { kind: 'Recreated', position, topicId: topic.id }
  if (topic?.errorCode === ErrorCode.UNKNOWN_TOPIC_OR_PARTITION && position.until !== undefined)
    return { kind: 'Deleted', position }
  if (start === undefined || end === undefined || divergence === undefined) return 'unknown'
  // The end of the position's epoch shows a truncation even after new records have filled the same offsets.
  const intactUntil = divergence < 0 ? end : Math.min(end, divergence)
  if (intactUntil < (position.until ?? position.offset)) return { kind: 'Truncated', position, end: intactUntil }
  return start > position.offset ? { kind: 'AgedOut', position, start } : 'sound'
}
