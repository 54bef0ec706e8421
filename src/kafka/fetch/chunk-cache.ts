import { type Chunk, copyOf, sizeOf } from './chunk.ts'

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

  /** Keeps the chunk if there is room, as a copy unless it has memory of its own. */
  offer(key: string, chunk: Chunk): void {
    this.#delete(key)
    const size = chunk.ownBytes ?? sizeOf(chunk)
    if (this.#entries.size >= this.#limits.maxEntries || this.#bytes + size > this.#limits.maxBytes) return
    this.#entries.set(key, {
      chunk: chunk.ownBytes === undefined ? copyOf(chunk) : chunk,
      size,
      storedAt: performance.now(),
    })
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
