import { codeOf, MillraceError } from '../../../common/errors.ts'
import { deleteRecords } from '../../../kafka/admin.ts'
import type { KafkaCluster } from '../../../kafka/cluster.ts'
import { RangeReader } from '../../../kafka/fetch/range-reader.ts'
import { EARLIEST, LATEST } from '../../../kafka/offsets.ts'
import { batchRoom, produce } from '../../../kafka/produce/produce.ts'
import { offsetOf } from '../../../kafka/read-partition.ts'
import { MAX_BATCH_BYTES, recordsOf, toBatches } from './batches.ts'
import {
  type Appended,
  type LogEntry,
  PART_BYTES,
  type PlacedRecord,
  type Span,
  type StateLog,
  stateLost,
} from './log.ts'

const FETCH_BYTES = 4 * 2 ** 20
/** As with a source, a fault is waited out rather than made a reason to run the batch again. */
const RETRY_FOR_MS = Infinity
const MIN_BATCH_BYTES = 1024
/** By topic, the size of batch to try after the broker has refused larger ones. A job has one topic for each log. */
const LEARNED_LIMITS = new Map<string, number>()

/** A shard is a partition, and a position is an offset. */
export class KafkaLog implements StateLog {
  readonly #cluster: KafkaCluster
  readonly #topic: { topic: string; topicId: string }
  readonly #onStall: ((error: MillraceError) => void) | undefined

  constructor(
    cluster: KafkaCluster,
    { topic, topicId }: { topic: string; topicId: string },
    onStall?: (error: MillraceError) => void,
  ) {
    this.#cluster = cluster
    this.#topic = { topic, topicId }
    this.#onStall = onStall && ((error) => onStall(aboutState(error, topic)))
  }

  /** A job may not be allowed to see its topic's limit, so it learns that from the broker's refusals. */
  async append(shard: number, entries: readonly LogEntry[], after: number, signal: AbortSignal): Promise<Appended> {
    const { topic } = this.#topic
    const written = { from: Infinity, until: after, bytes: 0 }
    for (;;) {
      const maxBytes = LEARNED_LIMITS.get(topic) ?? Math.min(MAX_BATCH_BYTES, batchRoom(this.#cluster))
      try {
        for (const batch of toBatches(entries, maxBytes)) await this.#write(shard, batch, written, signal)
        return written
      } catch (error) {
        if (codeOf(error) !== 'RecordsTooLarge' || maxBytes < MIN_BATCH_BYTES * 2) throw error
        // Parts that are at most half as large are also more, which is how a reader tells them from the first ones.
        LEARNED_LIMITS.set(
          topic,
          Math.min(Math.floor(Math.min(maxBytes, PART_BYTES) / 2), LEARNED_LIMITS.get(topic) ?? Infinity),
        )
      }
    }
  }

  async #write(shard: number, batch: { bytes: Buffer; count: number }, written: Appended, signal: AbortSignal) {
    const { topic } = this.#topic
    const retry = { retryForMs: RETRY_FOR_MS, onStall: this.#onStall, signal }
    const [offset = -1] = await explaining(
      topic,
      produce(this.#cluster, [{ topic, partition: shard, records: batch.bytes }], retry),
    )
    if (offset < written.until) throw stateLost(`partition ${shard} of topic ${topic} was truncated or created anew`)
    written.from = Math.min(written.from, offset)
    written.until = offset + batch.count
    written.bytes += batch.bytes.length
  }

  async *read(shard: number, span: Span, signal: AbortSignal): AsyncGenerator<Iterable<PlacedRecord>> {
    const limits = { fetchMaxBytes: FETCH_BYTES, partitionMaxBytes: FETCH_BYTES, cache: { maxEntries: 0, maxBytes: 0 } }
    const reader = new RangeReader(this.#cluster, { ...limits, retryForMs: RETRY_FOR_MS, onStall: this.#onStall })
    try {
      for await (const batches of reader.read({ ...this.#topic, partition: shard, leaderEpoch: -1, ...span }, signal))
        yield [...batches].flatMap((batch) => [...recordsOf(batch, span)])
    } catch (error) {
      throw error instanceof MillraceError ? aboutState(error, this.#topic.topic) : error
    }
  }

  async extent(shard: number): Promise<Span> {
    const { topic } = this.#topic
    const offsetAt = (timestamp: number) =>
      explaining(topic, offsetOf(this.#cluster, { topic, partition: shard }, timestamp, false))
    return { from: await offsetAt(EARLIEST), until: await offsetAt(LATEST) }
  }

  cut(shard: number, before: number): Promise<void> {
    return explaining(this.#topic.topic, deleteRecords(this.#cluster, { ...this.#topic, partition: shard }, before))
  }
}

/** Makes the errors of `work` speak of the log in this topic. */
export function explaining<Value>(topic: string, work: Promise<Value>): Promise<Value> {
  return work.catch((error: unknown) => {
    throw error instanceof MillraceError ? aboutState(error, topic) : error
  })
}

/** The Kafka client's own advice assumes that the topic is a source, so it is replaced. */
function aboutState(error: MillraceError, topic: string): MillraceError {
  if (error.code === 'OffsetOutOfRange') return stateLost(`records of topic ${topic} were deleted`)
  const advice: Record<string, string> = {
    TopicMissing: `The topic ${topic}, which holds the job's state or write-ahead log, does not exist.`,
    NotAuthorized: `The job's Kafka user needs Read, Write and Delete on the topic ${topic}, which holds its state or write-ahead log, and Create unless it exists.`,
  }
  return new MillraceError(error.code, advice[error.code] ?? error.message, { retriable: error.retriable })
}
