// Windows that are stored whole, all of one key's in one value: sessions, and the fixed windows that 0.1.0 left open.

import type { Combine } from '../../core/combiner.ts'
import { dueBy, earliestIn, type KeyedContext, type StateKey, type ValueState } from '../../core/operator.ts'

export interface OpenWindow {
  start: number
  end: number
  value: unknown
  /** It has items that no result has shown yet. */
  isPending: boolean
}

/** One key group's share of a window operator. */
export interface WindowContext extends KeyedContext {
  readonly aggregate: Combine
  readonly latenessMs: number
  /** Windows fire once this reaches their end. */
  readonly now: number
  readonly fire: (key: StateKey, start: number, end: number, value: unknown) => void
}

/** A value's time is the watermark at which one of its windows next fires or expires. */
export class WholeWindows {
  readonly stored: ValueState<OpenWindow[]>
  readonly #context: WindowContext
  readonly #ownerOf: (key: StateKey) => StateKey

  constructor(context: WindowContext, ownerOf = (key: StateKey) => key) {
    this.stored = context.state.value('main')
    this.#context = context
    this.#ownerOf = ownerOf
  }

  fireAndStore(key: StateKey, open: readonly OpenWindow[]): void {
    const { latenessMs, now, fire } = this.#context
    const kept = open
      .filter(({ end }) => end + latenessMs > now)
      .map((each) => ({ ...each, isPending: each.isPending && each.end > now }))
    const timer = kept.reduce(
      (least, { end, isPending }) => Math.min(least, isPending ? end : end + latenessMs),
      Infinity,
    )
    // The windows are stored before they are emitted, since later operators may change a value in place.
    if (kept.length === 0) this.stored.delete(key)
    else this.stored.set(key, kept, timer)
    for (const { start, end, value, isPending } of open)
      if (isPending && end <= now) fire(this.#ownerOf(key), start, end, value)
  }

  /** Returns the next timer. */
  fireDue(): number {
    const { now, forKey } = this.#context
    for (const { key } of dueBy(this.stored, now)) forKey(key, () => this.fireAndStore(key, this.stored.get(key)!))
    return earliestIn(this.stored)
  }
}

/** A window's result has the last millisecond in it as its time. */
export const outlookOf = (nextTimer: number) => ({ nextTimer, hold: Math.ceil(nextTimer) - 1 })
