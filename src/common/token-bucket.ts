/** Allows a burst of `size`, and then one for each `refillMs`. */
export class TokenBucket {
  readonly #size: number
  readonly #refillMs: number
  /** When it will be full again. */
  #fullAt = 0

  constructor(size: number, refillMs: number) {
    this.#size = size
    this.#refillMs = refillMs
  }

  /** Zero if there is a token. */
  get waitMs(): number {
    return Math.max(this.#fullAt - (this.#size - 1) * this.#refillMs - performance.now(), 0)
  }

  take(): boolean {
    if (this.waitMs > 0) return false
    this.#fullAt = Math.max(this.#fullAt, performance.now()) + this.#refillMs
    return true
  }
}
