/** Brokers take batches of 1 MiB by default; this leaves room for the largest settings in use, and stops a bomb. */
export const MAX_DECOMPRESSED_BYTES = 256 * 2 ** 20
export const TOO_LARGE = `it grows past the limit of ${MAX_DECOMPRESSED_BYTES / 2 ** 20} MiB`

/** Below this, a loop is faster than a call into native code. */
const SHORT_COPY = 48

/** The growing output of Snappy and LZ4, which both consist of literals and copies of earlier output. */
export class Output {
  length = 0
  #bytes: Buffer

  /** It writes into `scratch` for as long as that is large enough. */
  constructor(expectedLength: number, scratch?: Buffer) {
    this.#bytes = scratch ?? Buffer.allocUnsafe(Math.min(expectedLength, MAX_DECOMPRESSED_BYTES))
  }

  literal(input: Buffer, start: number, count: number): void {
    if (start + count > input.length) throw new Error('a literal overruns the input')
    const at = this.#reserve(count)
    const bytes = this.#bytes
    if (count > SHORT_COPY) input.copy(bytes, at, start, start + count)
    else for (let i = 0; i < count; i++) bytes[at + i] = input[start + i]!
  }

  /** The copy may overlap what it writes, which repeats a pattern. */
  copy(distance: number, count: number): void {
    if (distance === 0 || distance > this.length) throw new Error('a copy starts outside the output')
    const at = this.#reserve(count)
    const bytes = this.#bytes
    const from = at - distance
    if (count > SHORT_COPY && distance >= count) bytes.copyWithin(at, from, from + count)
    else for (let i = 0; i < count; i++) bytes[at + i] = bytes[from + i]!
  }

  finish(): Buffer {
    return this.#bytes.subarray(0, this.length)
  }

  #reserve(count: number): number {
    const at = this.length
    this.length += count
    if (this.length > this.#bytes.length) {
      if (this.length > MAX_DECOMPRESSED_BYTES) throw new Error(TOO_LARGE)
      const larger = Buffer.allocUnsafe(Math.min(this.length * 2, MAX_DECOMPRESSED_BYTES))
      this.#bytes.copy(larger, 0, 0, at)
      this.#bytes = larger
    }
    return at
  }
}
