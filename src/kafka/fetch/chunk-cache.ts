import { type Chunk, sizeOf } from './chunk.ts'

export interface CacheLimits {
  maxEntries: number
  maxBytes: number
}

/**
 * Bytes that were fetched before they were needed, one chunk a partition.
 * When full it turns newcomers away: partitions are read in a cycle, where evicting the oldest would never hit.
 */
export class ChunkCache {
  readonly #limits: CacheLimits
  readonly #entries = new Map<string, { chunk: Chunk; size: number; storedAt: number }>()
  #bytes = 0

  constructor(limits: CacheLimits) {
    this.#limits = limits
  }

  get bytes(): number {
    return this.#bytes
  }

  get size(): number {
    return this.#entries.size
  }

  covers(key: string, offset: number): boolean {
    const chunk = this.#entries.get(key)?.chunk
    return chunk !== undefined && chunk.from <= offset && offset < chunk.until
  }

  /** Removes the entry, and returns it if it holds `offset`. */
  take(key: string, offset: number): Chunk | undefined {
    const chunk = this.covers(key, offset) ? this.#entries.get(key)?.chunk : undefined
    this.#delete(key)
    return chunk
  }

  /** `own` gives a chunk that stays valid, and is called only if there is room. */
  offer(key: string, chunk: Chunk, own: (chunk: Chunk) => Chunk): void {
    this.#delete(key)
    const size = sizeOf(chunk)
    if (this.#entries.size >= this.#limits.maxEntries || this.#bytes + size > this.#limits.maxBytes) return
    this.#entries.set(key, { chunk: own(chunk), size, storedAt: performance.now() })
    this.#bytes += size
  }

  /** Frees the room of partitions that have moved elsewhere. */
  dropOlderThan(time: number): void {
    for (const [key, { storedAt }] of this.#entries) if (storedAt < time) this.#delete(key)
  }

  #delete(key: string): void {
    this.#bytes -= this.#entries.get(key)?.size ?? 0
    this.#entries.delete(key)
  }
}
