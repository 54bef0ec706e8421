import { setImmediate } from 'node:timers/promises'
import { MillraceError } from '../../common/errors.ts'
import type { KafkaCluster } from '../cluster.ts'
import type { TopicPartition } from '../partitions.ts'
import type { RecordBatch } from '../records/batch.ts'
import { type Chunk, sizeOf } from './chunk.ts'
import { type CacheLimits, ChunkCache } from './chunk-cache.ts'
import { type Fetched, type FetchOptions, type FetchTarget, fetchChunk } from './fetcher.ts'
import { Replicas } from './replicas.ts'

/** The offsets `[from, until)` of one partition. */
export interface Range extends TopicPartition {
  topicId: string
  /** The epoch in which the range was found. A log may be truncated between epochs, so nothing cached crosses one. */
  leaderEpoch: number
  from: number
  until: number
}

export interface ReaderOptions extends Omit<FetchOptions, 'signal' | 'replicas'> {
  /** Where the reader is, so that it may be served by a replica there. */
  rack?: string
  partitionMaxBytes: number
  /** For what is left over at the end of a range, which the next batch starts with. */
  cache: CacheLimits
}

const MAX_RIDERS = 1000

const keyOf = ({ topic, topicId, partition, leaderEpoch }: Range) => `${topic}/${topicId}/${partition}/${leaderEpoch}`

/**
 * Reads ranges one after another, without a consumer group. A long range is streamed, with the next fetch under way
 * while this one is decoded. Short ranges share a request, so that a thousand partitions do not cost a thousand trips.
 */
export class RangeReader {
  readonly #cluster: KafkaCluster
  readonly #options: ReaderOptions
  readonly #leftovers: ChunkCache
  readonly #ahead: ChunkCache
  readonly #replicas = new Replicas()
  /** By topic, from the last fetch. Only for guessing how much to ask for. */
  readonly #shapes = new Map<string, { bytesPerOffset: number; batchBytes: number }>()
  #queue: readonly Range[] = []
  #next = 0
  #queuedAt = 0

  constructor(cluster: KafkaCluster, options: ReaderOptions) {
    this.#cluster = cluster
    this.#options = options
    this.#replicas.setRack(options.rack ?? '')
    this.#leftovers = new ChunkCache(options.cache)
    this.#ahead = new ChunkCache({ maxEntries: MAX_RIDERS, maxBytes: options.fetchMaxBytes })
  }

  /** Announces the ranges that will be read next, and returns them in the order to read them in. */
  queue<R extends Range>(ranges: readonly R[], rack = ''): R[] {
    this.#replicas.setRack(this.#options.rack || rack)
    this.#ahead.dropOlderThan(Infinity)
    this.#leftovers.dropOlderThan(this.#queuedAt)
    this.#queuedAt = performance.now()
    const ordered = [...Map.groupBy(ranges, (range) => this.brokerOf(range)).values()].flat()
    this.#queue = ordered
    this.#next = 0
    return ordered
  }

  /** The batches that overlap `range`, a response at a time. Each lot is valid until the next is asked for. */
  async *read(range: Range, signal?: AbortSignal): AsyncGenerator<RecordBatch[]> {
    if (this.#queue[this.#next] === range) this.#next++
    let coming = range.from < range.until ? this.#get(range, range.from, signal) : undefined
    while (coming !== undefined) {
      const fetched: Fetched = await coming
      const { chunk } = fetched
      coming = chunk.until < range.until ? this.#get(range, chunk.until, signal) : undefined
      // Its failure is met at the next turn, or does not matter if there is none.
      coming?.catch(() => {})
      try {
        // The request takes a few promise turns to reach the socket, and must be out before decoding blocks the thread.
        if (coming) await setImmediate()
        signal?.throwIfAborted()
        yield chunk.batches.filter(({ baseOffset, nextOffset }) => nextOffset > range.from && baseOffset < range.until)
        if (chunk.until > range.until) this.#keep(range, chunk)
      } finally {
        fetched.release()
      }
    }
  }

  #keep(range: Range, chunk: Chunk): void {
    const batches = chunk.batches.filter((batch) => batch.nextOffset > range.until)
    this.#leftovers.offer(keyOf(range), { ...chunk, from: range.until, batches })
  }

  async #get(range: Range, offset: number, signal: AbortSignal | undefined): Promise<Fetched> {
    const cached = this.#leftovers.take(keyOf(range), offset) ?? this.#ahead.take(keyOf(range), offset)
    if (cached !== undefined) return { chunk: cached, others: [], release() {} }
    const target = this.#target(range, offset)
    // Old brokers have no limit on a whole response.
    const riders = this.#cluster.isRecent && this.#isShort(range, offset) ? this.#riders(range) : []
    const fetched = await fetchChunk(
      this.#cluster,
      target,
      riders.map((rider) => this.#target(rider, rider.from)),
      { ...this.#options, replicas: this.#replicas, signal },
    )
    this.#learn(range.topic, fetched.chunk)
    riders.forEach((rider, index) => {
      const chunk = fetched.others[index]
      if (chunk) this.#ahead.offer(keyOf(rider), chunk)
    })
    return fetched
  }

  /** The short ranges that come next on the same broker, as many as should fit in a response. */
  #riders(range: Range): Range[] {
    const broker = this.brokerOf(range)
    const riders: Range[] = []
    // A request names a partition once, also when it is read in pieces.
    const asked = new Set([keyOf(range)])
    let room = this.#options.fetchMaxBytes
    for (const next of this.#queue.slice(this.#next, this.#next + MAX_RIDERS)) {
      const key = keyOf(next)
      if (room <= 0 || this.brokerOf(next) !== broker || this.#ahead.covers(key, next.from)) break
      if (asked.has(key) || this.#leftovers.covers(key, next.from) || !this.#isShort(next, next.from)) continue
      room -= this.#guessBytes(next, next.from)
      riders.push(next)
      asked.add(key)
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

  /** The broker that serves the range; -1 if that is not known. */
  brokerOf(range: Range): number {
    const leader = this.#cluster.leaderOf(range)
    return leader instanceof MillraceError ? -1 : this.#replicas.brokerFor(range, leader)
  }
}
