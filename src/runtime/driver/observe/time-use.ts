// Where the time of batches goes. Cores are sampled, and a sample counts for as much of the clock as its task had to itself.

import type { Wait } from '../../../dashboard/model.ts'

/** A step's id, or something that batches wait for. */
export type Spender = number | Wait

/** One core's share of one stage. */
export interface TaskTime {
  ms: number
  /** The partition that gave it the most records, if it read any. */
  largest?: { key: string; records: number }
  records: number
}

interface Skew {
  /** The slowest task's time over the mean of all cores. 1 is even. */
  ratio: number
  /** The largest partition of the slowest task, with its share of the stage's records. */
  hot?: { key: string; share: number }
}

/** Less time than this says nothing. */
const MIN_MS = 300

export class TimeUse {
  readonly #halfLifeMs: number
  readonly #spent = new Map<Spender, number>()
  readonly #stages = new Map<number, { slowest: number; mean: number; hot: Skew['hot'] }>()
  #fadedAt = 0

  constructor(intervalMs: number) {
    this.#halfLifeMs = Math.max(20_000, 3 * intervalMs)
  }

  add(spender: Spender, ms: number, now: number): void {
    this.#fade(now)
    this.#spent.set(spender, (this.#spent.get(spender) ?? 0) + ms)
  }

  noteStage(stage: number, tasks: readonly TaskTime[], cores: number): void {
    if (tasks.length === 0) return
    const { ms, largest } = tasks.reduce((a, b) => (b.ms > a.ms ? b : a))
    const sum = (field: 'ms' | 'records') => tasks.reduce((total, task) => total + task[field], 0)
    const { slowest = 0, mean = 0, hot } = this.#stages.get(stage) ?? {}
    this.#stages.set(stage, {
      slowest: slowest + ms,
      mean: mean + sum('ms') / Math.max(cores, tasks.length),
      hot: largest ? { key: largest.key, share: largest.records / sum('records') } : hot,
    })
  }

  /** From 0 to 1, the largest first, and empty while too little is known. `open` is what a wait under way has taken. */
  shares(open: readonly [Spender, number][] = []): Map<Spender, number> {
    const spent = new Map(this.#spent)
    for (const [spender, ms] of open) spent.set(spender, (spent.get(spender) ?? 0) + ms)
    const total = spent.values().reduce((a, b) => a + b, 0)
    const sorted = total < MIN_MS ? [] : [...spent].sort((a, b) => b[1] - a[1])
    return new Map(sorted.map(([spender, ms]) => [spender, ms / total]))
  }

  skewOf(stage: number): Skew | undefined {
    const { slowest = 0, mean = 0, hot } = this.#stages.get(stage) ?? {}
    return slowest < MIN_MS ? undefined : { ratio: slowest / mean, hot }
  }

  /** Old time fades only as new time comes, so a job that has gone idle still shows its last picture. */
  #fade(now: number): void {
    const elapsed = now - this.#fadedAt
    if (elapsed < 1000) return
    const kept = 0.5 ** (Math.min(elapsed, this.#halfLifeMs) / this.#halfLifeMs)
    this.#fadedAt = now
    for (const [spender, ms] of this.#spent) this.#spent.set(spender, ms * kept)
    for (const stage of this.#stages.values()) [stage.slowest, stage.mean] = [stage.slowest * kept, stage.mean * kept]
  }
}
