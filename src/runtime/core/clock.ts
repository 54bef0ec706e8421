/** Batch times: multiples of the interval that never go back. There is no queue, so missed ticks are skipped. */
export class BatchClock {
  readonly #intervalMs: number
  readonly #now: () => number
  #last: number

  constructor(intervalMs: number, lastTime: number, now = Date.now) {
    this.#intervalMs = intervalMs
    this.#last = lastTime
    this.#now = now
  }

  /** Never more than one interval, so a wall clock that was set back does not stop the job. */
  delayMs(): number {
    return Math.min(Math.max(this.#following() - this.#now(), 0), this.#intervalMs)
  }

  tick(): number {
    this.#last = Math.max(this.#floor(this.#now()), this.#following())
    return this.#last
  }

  #following(): number {
    return this.#floor(this.#last) + this.#intervalMs
  }

  #floor(time: number): number {
    return time - (time % this.#intervalMs)
  }
}
