/** Allows a burst of `size`, and then one for each `refillMs`. */
export class TokenBucket {
  readonly #size: number
  readonly #refillMs: number
  /** The time at which the bucket will be full again. */
  #fullAt = 0

  constructor(size: number, refillMs: number) {
    this.#size = size
    this.#refillMs = refillMs
  }

  /** The wait for the next token, which is zero if there is one now. */
  get waitMs(): number {
    return Math.max(this.#fullAt - (this.#size - 1) * this.#refillMs - performance.now(), 0)
  }

  take(): boolean {
    if (this.waitMs > 0) return false
    this.#fullAt = Math.max(this.#fullAt, performance.now()) + this.#refillMs
    return true
  }
}
