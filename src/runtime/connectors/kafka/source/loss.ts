import { MillraceError } from '../../../../common/errors.ts'
import type { Logger } from '../../../../common/log.ts'
import { pause } from '../../../../common/time.ts'
import type { KafkaCluster } from '../../../../kafka/cluster.ts'
import { ErrorCode } from '../../../../kafka/errors.ts'
import { EARLIEST, epochEnds, listOffsets, logEnds } from '../../../../kafka/offsets.ts'
import { describePartition, partitionKey } from '../../../../kafka/partitions.ts'
import type { SourceSettings } from '../../../../spec/settings.ts'
import type { PlannedRange, SourcePlan } from '../../../core/plan.ts'

/** Kafka no longer has what a position counts on. */
export type Loss = { position: PlannedRange } & (
  | { kind: 'AgedOut'; start: number }
  | { kind: 'Truncated'; end: number }
  | { kind: 'Recreated'; topicId: string }
  | { kind: 'Deleted' }
)

interface Audit {
  losses: Loss[]
  /** The keys of the positions that were checked in full and found sound. */
  sound: Set<string>
  /** Why some could not be checked. */
  errors: MillraceError[]
}

/** One answer may be stale, and acting on it would repeat records. */
const SECOND_OPINION_MS = 500

/** Checks positions against the log. A loss is reported only if two looks agree on it. */
export async function audit(cluster: KafkaCluster, positions: readonly PlannedRange[]): Promise<Audit> {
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

export function isRecreated(cluster: KafkaCluster, { topic, topicId }: PlannedRange): boolean {
  const id = cluster.topic(topic)?.id
  return Boolean(id && topicId && id !== topicId)
}

async function look(cluster: KafkaCluster, positions: readonly PlannedRange[]): Promise<Audit> {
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
  position: PlannedRange,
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

const MAX_NAMED = 5

/** Applies `onDataLoss`: throws, or moves the positions to what Kafka still has and counts what was lost. */
export function settleLosses(
  before: SourcePlan,
  losses: readonly Loss[],
  { onDataLoss }: SourceSettings,
  log: Logger,
): SourcePlan {
  if (losses.length === 0) return before
  const more = losses.length > MAX_NAMED ? [`and ${losses.length - MAX_NAMED} more partitions`] : []
  const summary = `Source ${before.name} has lost data: ${[...losses.slice(0, MAX_NAMED).map(describe), ...more].join('; ')}.`
  if (onDataLoss === 'Fail')
    throw new MillraceError('DataLoss', `${summary} To go on with what Kafka has, set its onDataLoss to Skip.`)
  log.warn({ reason: 'DataLoss' }, `${summary} Going on with what Kafka has.`)
  const repaired = new Map(losses.map((loss) => [loss.position, repair(loss)]))
  const { gaps = 0, offsets = 0 } = before.lost ?? {}
  return {
    ...before,
    partitions: before.partitions.map((position) => repaired.get(position) ?? position),
    lost: { gaps: gaps + losses.length, offsets: losses.reduce((total, loss) => total + sizeOf(loss), offsets) },
  }
}

const reachOf = ({ offset, until = offset }: PlannedRange) => until

function describe(loss: Loss): string {
  const { position } = loss
  const where = describePartition(position)
  switch (loss.kind) {
    case 'AgedOut':
      return `${where}: offsets ${position.offset} to ${loss.start - 1} were deleted, by retention or by hand, before the job read them`
    case 'Truncated':
      return `${where}: the log was truncated to offset ${loss.end}, or never reached further, so offsets ${loss.end} to ${reachOf(position) - 1} are not in it`
    case 'Recreated':
      return `${where}: the topic was deleted and created anew, or is on another cluster (id ${position.topicId}, now ${loss.topicId}), and whatever it held from offset ${position.offset} on is gone`
    case 'Deleted':
      return `${where}: the topic was deleted before offsets ${position.offset} to ${reachOf(position) - 1} were read`
  }
}

/** Only what is known to have existed: a deleted topic may have held more. */
function sizeOf(loss: Loss): number {
  const { position } = loss
  if (loss.kind === 'AgedOut') return loss.start - position.offset
  if (loss.kind === 'Recreated') return 0
  return reachOf(position) - (loss.kind === 'Truncated' ? loss.end : position.offset)
}

/** The position stays in the list, and its pieces keep their edges, so that partition ids mean what they meant. */
function repair(loss: Loss): PlannedRange {
  const { offset, until, pieces = 1, plannedFrom = offset, plannedUntil = until, end } = loss.position
  const position = pieces > 1 ? { ...loss.position, plannedFrom, plannedUntil } : loss.position
  switch (loss.kind) {
    case 'AgedOut':
      return { ...position, offset: loss.start, until: until && Math.max(until, loss.start) }
    case 'Truncated':
      return {
        ...position,
        offset: Math.min(offset, loss.end),
        until: until && loss.end,
        end: end && Math.min(end, loss.end),
        leaderEpoch: -1,
      }
    case 'Recreated':
      // What a bounded source was to read went with the old topic.
      return { ...position, topicId: loss.topicId, offset: 0, until: undefined, end: end && 0, leaderEpoch: -1 }
    case 'Deleted':
      return { ...position, until: undefined }
  }
}
