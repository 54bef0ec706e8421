import type { BackpressureSettings } from '../../../spec/settings.ts'

export interface BatchTiming {
  /** When the batch ended, in milliseconds on any steady clock. */
  endedAt: number
  size: number
  processingMs: number
  /** From its tick to its start. */
  schedulingDelayMs: number
}

/** Spark's estimator of how many records a second the job can take. */
export class PidEstimator {
  readonly #intervalMs: number
  readonly #settings: BackpressureSettings
  #last: { endedAt: number; rate: number; error: number } | undefined

  constructor(intervalMs: number, settings: BackpressureSettings) {
    this.#intervalMs = intervalMs
    this.#settings = settings
  }

  /** Undefined for the first batch, and for one that says nothing about speed. */
  update({ endedAt, size, processingMs, schedulingDelayMs }: BatchTiming): number | undefined {
    const last = this.#last
    if (size <= 0 || processingMs <= 0 || endedAt <= (last?.endedAt ?? -1)) return undefined
    const speed = (size / processingMs) * 1000
    if (last === undefined) {
      this.#last = { endedAt, rate: speed, error: 0 }
      return undefined
    }
    const { proportional, integral, derivative, minRate } = this.#settings
    const error = last.rate - speed
    const backlog = (schedulingDelayMs * speed) / this.#intervalMs
    const change = (error - last.error) / ((endedAt - last.endedAt) / 1000)
    const rate = Math.max(last.rate - proportional * error - integral * backlog - derivative * change, minRate)
    this.#last = { endedAt, rate, error }
    return rate
  }
}
