import { isRetriable, MillraceError } from '../../common/errors.ts'
import { backoff, pause } from '../../common/time.ts'
import type { KafkaCluster } from '../cluster.ts'
import { brokerError } from '../errors.ts'
import { describePartition, type TopicPartition } from '../partitions.ts'
import { Fetch } from '../protocol/log-apis.ts'
import { CorruptBatch } from '../records/batch.ts'
import { type Chunk, type FetchedPartition, toChunk } from './chunk.ts'

export interface FetchTarget extends TopicPartition {
  /** Empty where the broker has no topic ids. */
  topicId: string
  offset: number
  maxBytes: number
}

export interface FetchOptions {
  fetchMaxBytes: number
  retryForMs: number
  /** Told of each failure once they have gone on for a while. */
  onStall?: (error: MillraceError) => void
  signal?: AbortSignal
}

export interface Fetched {
  chunk: Chunk
  /** What came along for the other targets, in their order. */
  others: (Chunk | undefined)[]
  /** Ends the life of all these chunks. */
  release(): void
}

/** The records are known to exist, so the broker has no reason to wait this long. */
const MAX_WAIT_MS = 500
/** A fault that lasts this long is more than a leader moving. */
const STALL_MS = 1000
/** Waiting does not mend these, beyond a stale answer. The driver must look into them. */
const FOR_THE_DRIVER = ['OffsetOutOfRange', 'TopicMissing']
/** Damage on the way does not come twice; damage on disk comes every time. */
const MAX_CORRUPT_TRIES = 3

export function unreadable(error: CorruptBatch, target: TopicPartition, offset: number): MillraceError {
  const message = `A record batch of ${describePartition(target)}, at or after offset ${offset}, cannot be read: ${error.message}. Inspect the leader's log with kafka-dump-log.`
  return new MillraceError('CorruptBatch', message, { cause: error })
}

/**
 * Fetches at least one batch for `target`, following leader changes. `others` ride along if the same broker leads them.
 * An empty answer is never taken for a gap in the log: tiered storage and quotas give such answers too.
 */
export async function fetchChunk(
  cluster: KafkaCluster,
  target: FetchTarget,
  others: readonly FetchTarget[],
  options: FetchOptions,
): Promise<Fetched> {
  let firstFailureAt: number | undefined
  const startedAt = performance.now()
  for (let failures = 0, corrupt = 0; ; failures++) {
    options.signal?.throwIfAborted()
    try {
      if (failures > 1) cluster.distrustMetadata()
      if (failures > 0 || cluster.topic(target.topic)?.id !== target.topicId) await cluster.refresh([target.topic])
      return await fetchOnce(cluster, target, failures === 0 ? others : [], options.fetchMaxBytes)
    } catch (error) {
      firstFailureAt ??= performance.now()
      if (error instanceof CorruptBatch) {
        if (++corrupt === MAX_CORRUPT_TRIES) throw unreadable(error, target, target.offset)
        continue
      }
      if (!isRetriable(error)) throw error
      // A quota is waited out: running the batch again would only use more of it.
      if (error.code === 'Throttled' && options.retryForMs > 0) firstFailureAt = performance.now()
      const patienceMs = Math.min(options.retryForMs, FOR_THE_DRIVER.includes(error.code) ? STALL_MS : Infinity)
      if (performance.now() - firstFailureAt >= patienceMs) throw error
      if (performance.now() - startedAt > STALL_MS) options.onStall?.(error)
      if (failures > 0) await pause(backoff(failures, 50, 500), options.signal)
    }
  }
}

async function fetchOnce(
  cluster: KafkaCluster,
  target: FetchTarget,
  others: readonly FetchTarget[],
  maxBytes: number,
): Promise<Fetched> {
  const leader = cluster.leaderOf(target)
  if (leader instanceof MillraceError) throw leader
  // Only the first partition of a request is sure to get a batch that exceeds the limits.
  const partitions = [target, ...others].flatMap((wanted) => {
    const led = cluster.leaderOf(wanted)
    const rides = !(led instanceof MillraceError) && led.broker === leader.broker
    return rides ? { ...wanted, leaderEpoch: led.epoch } : []
  })
  const topics = Array.from(
    Map.groupBy(partitions, ({ topic }) => topic),
    ([name, ofTopic]) => ({
      name,
      id: ofTopic[0]?.topicId || (cluster.topic(name)?.id ?? ''),
      partitions: ofTopic,
    }),
  )
  const request = { maxWaitMs: MAX_WAIT_MS, maxBytes, isolationLevel: Number(cluster.options.readCommitted), topics }
  const lease = await cluster.lease(leader.broker, Fetch, request, cluster.options.requestTimeoutMs + MAX_WAIT_MS)
  const { response } = lease
  const names = new Map(topics.map(({ id, name }) => [id, name]))
  const answers = new Map(
    response.topics.flatMap(({ id, name, partitions }) =>
      partitions.map((answer) => [`${name || names.get(id)}/${answer.partition}`, answer]),
    ),
  )
  const answerFor = ({ topic, partition }: FetchTarget) => answers.get(`${topic}/${partition}`)
  try {
    const answer = answerFor(target)
    const errorCode = response.errorCode || answer?.errorCode
    if (errorCode) throw brokerError(errorCode, `${describePartition(target)}, offset ${target.offset}`)
    if (!answer?.records.length) throw nothingReturned(target, leader.broker, response.throttleTimeMs)
    const chunk = toChunk(answer, target.offset)
    if (chunk === undefined) throw new CorruptBatch('it is cut short')
    return { chunk, others: others.map((other) => extraChunk(answerFor(other), other)), release: () => lease.release() }
  } catch (error) {
    lease.release()
    throw error
  }
}

/** A fault here is left for that partition's own fetch to meet and to name. */
function extraChunk(answer: (FetchedPartition & { errorCode: number }) | undefined, { offset }: FetchTarget) {
  try {
    return answer?.errorCode === 0 ? toChunk(answer, offset) : undefined
  } catch (error) {
    if (error instanceof CorruptBatch) return undefined
    throw error
  }
}

function nothingReturned(target: FetchTarget, broker: number, throttleTimeMs: number): MillraceError {
  if (throttleTimeMs > 0) {
    return new MillraceError(
      'Throttled',
      `Broker ${broker} throttles the job. Raise its consumer_byte_rate quota, or lower maxRatePerPartition.`,
      { retriable: true },
    )
  }
  const message = `Broker ${broker} returns nothing for ${describePartition(target)}, offset ${target.offset}. Check its health and its remote storage.`
  return new MillraceError('PartitionStalled', message, { retriable: true })
}
