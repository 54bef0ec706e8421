import { MillraceError } from '../../../common/errors.ts'
import { deleteRecords } from '../../../kafka/admin.ts'
import type { KafkaCluster } from '../../../kafka/cluster.ts'
import { RangeReader } from '../../../kafka/fetch/range-reader.ts'
import { EARLIEST, LATEST } from '../../../kafka/offsets.ts'
import { offsetOf } from '../../../kafka/own-topic.ts'
import { produce } from '../../../kafka/produce/produce.ts'
import { toBatches, visitRecords } from './batches.ts'
import { stateLost } from './errors.ts'
import type { LogRecord, Span, StateLog, Visit } from './log.ts'

const FETCH_BYTES = 4 * 2 ** 20
/** As with a source, a fault is waited out rather than made a reason to run the batch again. */
const RETRY_FOR_MS = Infinity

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

  async append(
    shard: number,
    records: readonly LogRecord[],
    after: number,
    signal: AbortSignal,
  ): Promise<Span & { bytes: number }> {
    const written = { from: Infinity, until: after, bytes: 0 }
    const retry = { retryForMs: RETRY_FOR_MS, onStall: this.#onStall, signal }
    for (const { bytes, count } of toBatches(records)) {
      const batch = { topic: this.#topic.topic, partition: shard, records: bytes }
      const [offset = -1] = await this.#explaining(produce(this.#cluster, [batch], retry))
      if (offset < written.until)
        throw stateLost(`partition ${shard} of topic ${this.#topic.topic} was truncated or created anew`)
      Object.assign(written, {
        from: Math.min(written.from, offset),
        until: offset + count,
        bytes: written.bytes + bytes.length,
      })
    }
    return written
  }

  read(shard: number, span: Span, visit: Visit, signal: AbortSignal): Promise<void> {
    const limits = { fetchMaxBytes: FETCH_BYTES, partitionMaxBytes: FETCH_BYTES, cache: { maxEntries: 0, maxBytes: 0 } }
    const reader = new RangeReader(this.#cluster, { ...limits, retryForMs: RETRY_FOR_MS, onStall: this.#onStall })
    const readAll = async () => {
      for await (const batches of reader.read({ ...this.#topic, partition: shard, leaderEpoch: -1, ...span }, signal)) {
        for (const batch of batches) visitRecords(batch, span, visit)
      }
    }
    return this.#explaining(readAll())
  }

  async extent(shard: number): Promise<Span> {
    const offsetAt = (timestamp: number) =>
      offsetOf(this.#cluster, { topic: this.#topic.topic, partition: shard }, timestamp, false)
    return { from: await this.#explaining(offsetAt(EARLIEST)), until: await this.#explaining(offsetAt(LATEST)) }
  }

  cut(shard: number, before: number): Promise<void> {
    return this.#explaining(deleteRecords(this.#cluster, { ...this.#topic, partition: shard }, before))
  }

  #explaining<Value>(work: Promise<Value>): Promise<Value> {
    return work.catch((error: unknown) => {
      throw error instanceof MillraceError ? aboutState(error, this.#topic.topic) : error
    })
  }
}

/** The usual advice is about sources. */
export function aboutState(error: MillraceError, topic: string): MillraceError {
  if (error.code === 'OffsetOutOfRange') return stateLost(`records of topic ${topic} were deleted`)
  const advice: Record<string, string> = {
    TopicMissing: `The topic ${topic}, which holds the job's state or write-ahead log, does not exist.`,
    NotAuthorized: `The job's Kafka user needs Read, Write and Delete on the topic ${topic}, which holds its state or write-ahead log, and Create unless it exists.`,
  }
  return new MillraceError(error.code, advice[error.code] ?? error.message, { retriable: error.retriable })
}
