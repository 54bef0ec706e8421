import type { BufferPool } from './buffer-pool.ts'

/** Above the largest `fetch.max.bytes`. Text from another protocol reads as a far larger size. */
const MAX_FRAME_BYTES = 1100 * 2 ** 20
const HEADER_BYTES = 8
/** A TLS port answers plaintext with an alert, which is shorter than a header. */
const TLS_ALERT = 0x1503

/** In place of a correlation id, for a frame that has only its size before it. */
export const BARE = -1

export class TlsAnswer extends Error {}

export interface FrameHandler {
  /** The correlation id that the next frame must carry, if one is due. */
  expectedId(): number | undefined
  onFrame(body: Buffer): void
}

/** Cuts a socket's bytes into responses. Past a response's first chunk, the socket reads straight into its buffer. */
export class FrameReader {
  readonly #pool: BufferPool
  readonly #handler: FrameHandler
  readonly #scratch = Buffer.allocUnsafeSlow(16 * 1024)
  readonly #header = Buffer.alloc(HEADER_BYTES)
  #body: Buffer | undefined
  #filled = 0
  #isFirst = true

  constructor(pool: BufferPool, handler: FrameHandler) {
    this.#pool = pool
    this.#handler = handler
  }

  /** Where the next read should go. */
  target(): Buffer {
    return this.#body?.subarray(this.#filled) ?? this.#scratch
  }

  /** Accounts for `length` bytes that were read into `target()`. Throws if they are not Kafka's protocol. */
  received(length: number): void {
    if (this.#body !== undefined) return this.#advance(length)
    if (this.#isFirst && length > 1 && this.#scratch.readUInt16BE(0) === TLS_ALERT) throw new TlsAnswer()
    this.#isFirst = false
    for (let position = 0; position < length; ) {
      const copied = this.#scratch.copy(
        this.#body ?? this.#header.subarray(0, this.#headerBytes),
        this.#filled,
        position,
        length,
      )
      position += copied
      this.#advance(copied)
    }
  }

  get #headerBytes(): number {
    return this.#handler.expectedId() === BARE ? 4 : HEADER_BYTES
  }

  #advance(length: number): void {
    this.#filled += length
    if (this.#body === undefined && this.#filled === this.#headerBytes) this.#startBody()
    const body = this.#body
    if (body === undefined || this.#filled < body.length) return
    this.#body = undefined
    this.#filled = 0
    this.#handler.onFrame(body)
  }

  #startBody(): void {
    const id = this.#handler.expectedId()
    const size = this.#header.readInt32BE(0) + 4 - this.#headerBytes
    if (size < 0 || size > MAX_FRAME_BYTES || (id !== BARE && this.#header.readInt32BE(4) !== id)) {
      throw new Error("its answer is not Kafka's protocol")
    }
    this.#body = this.#pool.take(size)
    this.#filled = 0
  }
}
