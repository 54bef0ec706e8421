import { timestamp } from '../../common/time.ts'
import type { JobProgress } from '../../spec/status.ts'

type Pace = Pick<JobProgress, 'rate' | 'load' | 'idleSince' | 'lastProgressTime'>

const WINDOW_MS = 10_000

interface Sample {
  /** Each sample covers the time since the one before. */
  from: number
  until: number
  records: number
  busyMs: number
}

/** How fast the job goes and how hard it works. An idle job's figures stand still, so its status is not rewritten. */
export class Meter {
  readonly #intervalMs: number
  readonly #now: () => number
  readonly #startedAt: number
  #samples: Sample[] = []
  #progressAt: number
  #idleSince: number | undefined

  constructor(intervalMs: number, now = Date.now) {
    this.#intervalMs = intervalMs
    this.#now = now
    this.#progressAt = this.#startedAt = now()
  }

  get pace(): Pace {
    const now = this.#now()
    this.#samples = this.#samples.filter(({ until }) => now - until < Math.max(WINDOW_MS, 1.5 * this.#intervalMs))
    const [first, last] = [this.#samples[0], this.#samples.at(-1)]
    // The wait for the next tick is already counted, in the last sample's own interval.
    const spanMs = first && last ? Math.max(last.until, now - this.#intervalMs) - first.from : Infinity
    const perMs = (field: 'records' | 'busyMs') => this.#samples.reduce((sum, each) => sum + each[field], 0) / spanMs
    const rate = perMs('records') * 1000
    return {
      rate: rate >= 100 ? Math.round(rate) : Number(rate.toPrecision(2)),
      load: Math.min(Math.round(perMs('busyMs') * 100), 100),
      idleSince: this.#idleSince === undefined ? undefined : timestamp(this.#idleSince),
      lastProgressTime: this.#idleSince === undefined ? timestamp(this.#progressAt) : undefined,
    }
  }

  noteBatch(records: number, busyMs: number): void {
    const until = this.#now()
    // A batch after a lull shares its time with the lull.
    const loneMs = Math.max(this.#intervalMs, busyMs, Math.min(until - this.#startedAt, WINDOW_MS))
    const from = Math.min(this.#samples.at(-1)?.until ?? until - loneMs, until - 1)
    this.#samples.push({ from, until, records, busyMs })
    this.#progressAt = until
    this.#idleSince = undefined
  }

  noteWork(hasWork: boolean): void {
    if (hasWork && this.#idleSince !== undefined) this.#progressAt = this.#now()
    this.#idleSince = hasWork ? undefined : (this.#idleSince ?? this.#now())
  }
}
