const MIN_POOLED_BYTES = 64 * 1024
const MAX_POOLED_BYTES = 8 * 1024 * 1024
/** One response is decoded while the next arrives, so few buffers are ever free at once. */
const MAX_FREE = 3

/** Reuses the buffers that fetch responses are read into, which keeps memory flat and the collector idle. */
export class BufferPool {
  readonly #free: ArrayBufferLike[] = []

  take(size: number): Buffer {
    if (size < MIN_POOLED_BYTES || size > MAX_POOLED_BYTES) return Buffer.allocUnsafe(size)
    const index = this.#free.findIndex((memory) => memory.byteLength >= size)
    const [reused] = index < 0 ? [] : this.#free.splice(index, 1)
    return Buffer.from(reused ?? Buffer.allocUnsafeSlow(2 ** Math.ceil(Math.log2(size))).buffer, 0, size)
  }

  /** Nothing may read `buffer`, or a view of it, afterwards. */
  give(buffer: Buffer): void {
    if (buffer.length < MIN_POOLED_BYTES || buffer.length > MAX_POOLED_BYTES) return
    this.#free.push(buffer.buffer)
    this.#free.sort((a, b) => b.byteLength - a.byteLength).splice(MAX_FREE)
  }
}
