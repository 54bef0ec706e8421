// Tumbling and sliding windows.
//
// An item is not added to each window that it is in. Time is cut into panes wherever a window starts or ends, an item goes
// into one pane, and a window is put together from its panes when it fires. All of a key's panes are in one key group, so
// its windows come out in order.
//
// Version 0.1.0 stored each window whole, in the key group of its key and start. Those are not moved. The first batch
// after the upgrade makes their latest start the operator's mark, and windows that start by then are still stored whole.

import type { Pairs } from '../../core/combiner.ts'
import {
  dueBy,
  earliestIn,
  type KeyedOperator,
  type MapState,
  type OperatorBefore,
  type Push,
  type StateKey,
  type ValueState,
} from '../../core/operator.ts'
import { decodeValue, encodeKey, encodeValue } from '../../core/values.ts'
import type { TimeScale } from './time-zone.ts'
import { outlookOf, WholeWindows, type WindowContext } from './whole-windows.ts'

/** Windows and panes start at positions of the scale. */
export interface Grid {
  lengthMs: number
  slideMs: number
  scale: TimeScale
}

export const FIXED_STATE = {
  layout: 2,
  handles: { main: 'value', panes: 'map', timers: 'value' },
  indexes: ['timers'],
} as const

/** The slice of the windows that are still stored whole. Any other slice is a pane's start. */
const WHOLE = -Infinity

const lastStartOf = ({ slideMs }: Grid, position: number) => Math.floor(position / slideMs) * slideMs
/** The start of the first window that ends after the position. */
const firstStartOf = (grid: Grid, position: number) => lastStartOf(grid, position - grid.lengthMs) + grid.slideMs

/** Makes the function that sends an item on to its pane. It returns false for an item whose windows have all closed. */
export function paneAssigner(grid: Grid, before: OperatorBefore, emit: Push) {
  const { lengthMs, slideMs, scale } = grid
  const closed = scale.positionOf(before.lateUntil)
  const wholeUntil = before.layout < FIXED_STATE.layout ? Infinity : before.mark
  return (time: number, item: unknown, keyOf: (item: unknown) => unknown, value: unknown): boolean => {
    const position = scale.positionOf(time)
    const last = lastStartOf(grid, position)
    if (last + lengthMs <= closed) return false
    const key = keyOf(item)
    for (let start = Math.min(last, wholeUntil); start + lengthMs > Math.max(position, closed); start -= slideMs)
      emit([[key, start], value, WHOLE])
    if (last > wholeUntil) emit([key, value, Math.max(last, firstStartOf(grid, position) - slideMs + lengthMs)])
    return true
  }
}

/** One pane of the key that is being worked on. A stored one is read only if a window needs it. */
interface Pane {
  start: number
  isFresh: boolean
  isLoaded: boolean
  value: unknown
  text?: string
}

export class FixedWindows implements KeyedOperator {
  readonly #grid: Grid
  readonly #context: WindowContext
  readonly #panes: MapState<unknown>
  /** Each key's time is the watermark at which one of its windows next fires, or a pane expires. */
  readonly #timers: ValueState<unknown>
  readonly #whole: WholeWindows
  readonly #fresh = new Map<StateKey, Pane[]>()
  /** As positions: windows that end by `fired` had fired before this batch, and those by `reached` have after it. */
  readonly #edges: { closed: number; fired: number; reached: number; expired: number }

  constructor(grid: Grid, context: WindowContext) {
    const { state, before, now, latenessMs } = context
    const { positionOf } = grid.scale
    this.#grid = grid
    this.#context = context
    this.#panes = state.map('panes')
    this.#timers = state.value('timers')
    this.#whole = new WholeWindows(context, (key) => encodeKey(keyAndStartOf(key)[0]))
    this.#edges = {
      closed: positionOf(before.lateUntil),
      fired: positionOf(before.watermark),
      reached: positionOf(now),
      expired: positionOf(now - latenessMs),
    }
  }

  onInput({ keys, values }: Pairs, start: number): void {
    for (const [index, each] of keys.entries()) {
      const [key, value] = [encodeKey(each), values[index]]
      const pane = { start, isFresh: true, isLoaded: true, value }
      if (start === WHOLE) this.#context.forKey(key, () => this.#addWhole(key, value))
      else if (!this.#fresh.get(key)?.push(pane)) this.#fresh.set(key, [pane])
    }
  }

  end() {
    const { now, before, forKey } = this.#context
    const wholeTimer = this.#whole.fireDue()
    for (const [key, fresh] of this.#fresh) forKey(key, () => this.#advance(key, fresh))
    for (const { key } of dueBy(this.#timers, now)) forKey(key, () => this.#advance(key, []))
    let mark = -Infinity
    if (before.layout < FIXED_STATE.layout)
      for (const key of this.#whole.stored.keys()) mark = Math.max(mark, keyAndStartOf(key)[1])
    return { ...outlookOf(Math.min(wholeTimer, earliestIn(this.#timers))), mark }
  }

  #addWhole(key: StateKey, fresh: unknown): void {
    const [[, start], [open]] = [keyAndStartOf(key), this.#whole.stored.get(key) ?? []]
    const value = open ? this.#context.aggregate.merge(open.value, fresh) : fresh
    this.#whole.fireAndStore(key, [{ start, end: start + this.#grid.lengthMs, value, isPending: true }])
  }

  /** Stores a key's fresh panes, fires its windows that are due, and sets its timer. */
  #advance(key: StateKey, fresh: Pane[]): void {
    const grid = this.#grid
    const { reached, expired } = this.#edges
    const timer = this.#timers.timeOf(key)
    for (const pane of timer === undefined ? [] : fresh) {
      if (this.#panes.timeOf(key, pane.start) !== undefined)
        pane.value = this.#context.aggregate.merge(this.#panes.get(key, pane.start), pane.value)
    }
    const isDue =
      (timer ?? Infinity) <= this.#context.now ||
      fresh.some(({ start }) => firstStartOf(grid, start) + grid.lengthMs <= reached)
    const panes = isDue && timer !== undefined ? this.#withStored(key, fresh) : fresh
    const isOver = ({ start }: Pane) => lastStartOf(grid, start) + grid.lengthMs <= expired
    let next = isDue ? Infinity : (timer ?? Infinity)
    // Panes are stored before any is emitted, since later operators may change a value in place.
    for (const pane of panes) {
      if (isOver(pane)) continue
      if (pane.isFresh) this.#panes.set(key, pane.start, pane.value)
      next = Math.min(next, this.#timerOf(pane))
    }
    if (isDue)
      this.#fire(
        key,
        panes.sort((a, b) => a.start - b.start),
      )
    if (timer !== undefined) for (const pane of panes) if (isOver(pane)) this.#panes.delete(key, pane.start)
    if (next === Infinity) this.#timers.delete(key)
    else this.#timers.setText(key, '0', next)
  }

  #withStored(key: StateKey, fresh: readonly Pane[]): Pane[] {
    const starts = new Set(fresh.map(({ start }) => start))
    const others = (this.#panes.fields(key) as number[]).filter((start) => !starts.has(start))
    return [...fresh, ...others.map((start) => ({ start, isFresh: false, isLoaded: false, value: undefined }))]
  }

  #timerOf({ start }: Pane): number {
    const { lengthMs, scale } = this.#grid
    const [first, last] = [
      firstStartOf(this.#grid, Math.max(start, this.#edges.reached)),
      lastStartOf(this.#grid, start),
    ]
    return first <= last ? scale.timeAt(first + lengthMs) : scale.timeAt(last + lengthMs) + this.#context.latenessMs
  }

  /** A window that has fired before does so again only if one of its panes is fresh. */
  #fire(key: StateKey, panes: readonly Pane[]): void {
    const grid = this.#grid
    const { lengthMs, slideMs, scale } = grid
    const { closed, fired, reached } = this.#edges
    const { aggregate, before, fire } = this.#context
    let start = Math.max(firstStartOf(grid, closed), before.mark + slideMs)
    for (let from = 0; ; start += slideMs) {
      while (from < panes.length && panes[from]!.start < start) from++
      if (from === panes.length) return
      start = Math.max(start, firstStartOf(grid, panes[from]!.start))
      const end = start + lengthMs
      if (end > reached) return
      let until = from + 1
      while (until < panes.length && panes[until]!.start < end) until++
      const own = panes.slice(from, until)
      if (end <= fired && !own.some(({ isFresh }) => isFresh)) continue
      const value = own.map((pane) => this.#valueOf(key, pane)).reduce((a, b) => aggregate.merge(a, b))
      fire(key, scale.timeAt(start), scale.timeAt(end), value)
    }
  }

  /** Sliding windows share panes, and each may change what it gets in place. */
  #valueOf(key: StateKey, pane: Pane): unknown {
    if (!pane.isLoaded) Object.assign(pane, { isLoaded: true, value: this.#panes.get(key, pane.start) })
    if (typeof pane.value !== 'object' || this.#grid.slideMs === this.#grid.lengthMs) return pane.value
    return decodeValue((pane.text ??= encodeValue(pane.value)))
  }
}

const keyAndStartOf = (key: StateKey) => decodeValue(key) as [key: unknown, start: number]
