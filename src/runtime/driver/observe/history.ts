import type { BatchDetail, ErrorEntry, Series } from '../../../dashboard/model.ts'
import { withoutRecordContent } from './record-content.ts'

const MAX_BATCHES = 100
const MAX_RANGES = 20_000
const MAX_POINTS = 600
const MAX_ERRORS = 20

/** The recent past of one driver, in bounded memory. */
export class History {
  readonly series: Series = { time: [], rate: [], arrivalRate: [], lag: [], schedulingDelayMs: [], processingMs: [] }
  /** Both have the newest first. */
  batches: BatchDetail[] = []
  errors: ErrorEntry[] = []
  /** The longest delay and processing time since the last point of the series. */
  #slowest: Pick<BatchDetail, 'schedulingDelayMs' | 'processingMs'> | undefined

  /** A batch's latest attempt replaces the one before. */
  addBatch(batch: BatchDetail): void {
    this.batches = [batch, ...this.batches.filter(({ id }) => id !== batch.id)].slice(0, MAX_BATCHES)
    let ranges = 0
    for (const each of this.batches.slice(1)) if ((ranges += each.ranges.length) > MAX_RANGES) each.ranges = []
  }

  addTiming({ schedulingDelayMs, processingMs }: BatchDetail): void {
    this.#slowest = {
      schedulingDelayMs: Math.max(schedulingDelayMs, this.#slowest?.schedulingDelayMs ?? 0),
      processingMs: Math.max(processingMs, this.#slowest?.processingMs ?? 0),
    }
  }

  addPoint(time: number, figures: { rate: number; arrivalRate?: number; lag?: number }): void {
    const { rate, arrivalRate = null, lag = null } = figures
    const point = { time, rate, arrivalRate, lag, schedulingDelayMs: null, processingMs: null, ...this.#slowest }
    this.#slowest = undefined
    for (const name of Object.keys(point) as (keyof Series)[]) {
      const column: (number | null)[] = this.series[name]
      if (column.push(point[name]) > MAX_POINTS) column.shift()
    }
  }

  addError(reason: string, whole: string, time: number): void {
    const message = withoutRecordContent(whole)
    const same = this.errors.find((entry) => entry.reason === reason && entry.message === message)
    const entry = { reason, message, lastTime: time, count: (same?.count ?? 0) + 1 }
    this.errors = [entry, ...this.errors.filter((other) => other !== same)].slice(0, MAX_ERRORS)
  }
}
