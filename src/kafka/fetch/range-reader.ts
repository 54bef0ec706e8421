import { MillraceError } from '../../common/errors.ts'
import type { KafkaCluster } from '../cluster.ts'
import type { TopicPartition } from '../partitions.ts'
import { CorruptBatch } from '../records/batch.ts'
import { RecordCursor } from '../records/cursor.ts'
import { type Chunk, copyFrom, sizeOf } from './chunk.ts'
import { type CacheLimits, ChunkCache } from './chunk-cache.ts'
import { type Fetched, type FetchTarget, fetchChunk, unreadable } from './fetcher.ts'

/** The offsets `[from, until)` of one partition. */
export interface Range extends TopicPartition {
  topicId: string
  from: number
  until: number
}

export interface ReaderOptions {
  fetchMaxBytes: number
  partitionMaxBytes: number
  /** For what is left over at the end of a range, which the next batch starts with. */
  cache: CacheLimits
}

/** Gets each record batch of a range in turn. The cursor is valid until the call, or its promise, ends. */
export type BatchVisitor = (cursor: RecordCursor) => void | Promise<void>

const MAX_RIDERS = 1000

const keyOf = ({ topic, topicId, partition }: Range) => `${topic}/${topicId}/${partition}`

/**
 * Reads ranges one after another, without a consumer group. A long range is streamed, with the next fetch under way
 * while this one is decoded. Short ranges share a request, so that a thousand partitions do not cost a thousand trips.
 */
export class RangeReader {
  readonly #cluster: KafkaCluster
  readonly #options: ReaderOptions
  readonly #leftovers: ChunkCache
  readonly #ahead: ChunkCache
  /** By topic, from the last fetch. Only for guessing how much to ask for. */
  readonly #shapes = new Map<string, { bytesPerOffset: number; batchBytes: number }>()
  #queue: readonly Range[] = []
  #next = 0
  #queuedAt = 0

  constructor(cluster: KafkaCluster, options: ReaderOptions) {
    this.#cluster = cluster
    this.#options = options
    this.#leftovers = new ChunkCache(options.cache)
    this.#ahead = new ChunkCache({ maxEntries: MAX_RIDERS, maxBytes: options.fetchMaxBytes })
  }

  /** Announces the ranges that will be read next, and returns them in the order to read them in. */
  async queue<R extends Range>(ranges: readonly R[]): Promise<R[]> {
    const topics = new Set(ranges.map(({ topic }) => topic))
    const unknown = [...topics].filter((topic) => this.#cluster.topic(topic) === undefined)
    if (unknown.length > 0) await this.#cluster.refresh(unknown)
    this.#ahead.dropOlderThan(Infinity)
    this.#leftovers.dropOlderThan(this.#queuedAt)
    this.#queuedAt = performance.now()
    const ordered = [...Map.groupBy(ranges, (range) => this.#brokerOf(range)).values()].flat()
    this.#queue = ordered
    this.#next = 0
    return ordered
  }

  async read(range: Range, visit: BatchVisitor, signal?: AbortSignal): Promise<void> {
    if (this.#queue[this.#next] === range) this.#next++
    if (range.from >= range.until) return
    let position = range.from
    let coming: Promise<Fetched> | undefined = this.#get(range, position)
    try {
      while (coming !== undefined) {
        const fetched: Fetched = await coming
        const { chunk } = fetched
        coming = chunk.until < range.until ? this.#get(range, chunk.until) : undefined
        // Its failure is met at the next turn, or does not matter if this one fails.
        coming?.catch(() => {})
        try {
          signal?.throwIfAborted()
          await visitChunk(chunk, position, range.until, visit)
          if (chunk.until > range.until) this.#keep(range, chunk)
        } finally {
          fetched.release()
        }
        position = chunk.until
      }
    } catch (error) {
      throw error instanceof CorruptBatch ? unreadable(error, range, position) : error
    }
  }

  #keep(range: Range, chunk: Chunk): void {
    const rest = { ...chunk, batches: chunk.batches.filter((batch) => batch.nextOffset > range.until) }
    this.#leftovers.offer(keyOf(range), rest, () => copyFrom(rest, range.until))
  }

  async #get(range: Range, offset: number): Promise<Fetched> {
    const cached = this.#leftovers.take(keyOf(range), offset) ?? this.#ahead.take(keyOf(range), offset)
    if (cached !== undefined) return { chunk: cached, others: [], release() {} }
    const target = this.#target(range, offset)
    const riders = this.#isShort(range, offset) ? this.#riders(range) : []
    const fetched = await fetchChunk(
      this.#cluster,
      target,
      riders.map((rider) => this.#target(rider, rider.from)),
      this.#options.fetchMaxBytes,
    )
    this.#learn(range.topic, fetched.chunk)
    riders.forEach((rider, index) => {
      const chunk = fetched.others[index]
      if (chunk) this.#ahead.offer(keyOf(rider), chunk, () => copyFrom(chunk, chunk.from))
    })
    return fetched
  }

  /** The short ranges that come next on the same broker, as many as should fit in a response. */
  #riders(range: Range): Range[] {
    const broker = this.#brokerOf(range)
    const riders: Range[] = []
    let room = this.#options.fetchMaxBytes
    for (const next of this.#queue.slice(this.#next, this.#next + MAX_RIDERS)) {
      const key = keyOf(next)
      if (room <= 0 || this.#brokerOf(next) !== broker || this.#ahead.covers(key, next.from)) break
      if (this.#leftovers.covers(key, next.from) || !this.#isShort(next, next.from)) continue
      room -= this.#guessBytes(next, next.from)
      riders.push(next)
    }
    return riders
  }

  #target(range: Range, offset: number): FetchTarget {
    // Reading past the range pays only where the rest can be kept.
    const keepsRest = this.#queue.length <= this.#options.cache.maxEntries
    const maxBytes = Math.min(keepsRest ? Infinity : this.#guessBytes(range, offset), this.#options.partitionMaxBytes)
    return { topic: range.topic, topicId: range.topicId, partition: range.partition, offset, maxBytes }
  }

  #isShort(range: Range, offset: number): boolean {
    return this.#guessBytes(range, offset) < this.#options.partitionMaxBytes
  }

  #guessBytes({ topic, until }: Range, offset: number): number {
    const shape = this.#shapes.get(topic)
    return shape ? Math.ceil((until - offset) * shape.bytesPerOffset * 1.5) + shape.batchBytes * 2 + 1024 : Infinity
  }

  #learn(topic: string, chunk: Chunk): void {
    const [first] = chunk.batches
    if (first === undefined) return
    const size = sizeOf(chunk)
    const batchBytes = Math.ceil(size / chunk.batches.length)
    this.#shapes.set(topic, { bytesPerOffset: size / (chunk.until - first.baseOffset), batchBytes })
  }

  #brokerOf(range: Range): number {
    const leader = this.#cluster.leaderOf(range)
    return leader instanceof MillraceError ? -1 : leader.broker
  }
}

async function visitChunk({ batches }: Chunk, from: number, until: number, visit: BatchVisitor): Promise<void> {
  for (const batch of batches) {
    if (batch.baseOffset >= until) return
    if (batch.nextOffset <= from) continue
    const visited = visit(new RecordCursor(batch, from, until))
    if (visited !== undefined) await visited
  }
}
