// Matches two streams' items that have one key and are close in event time. Each item is kept until the watermark rules
// out that a partner will still come.

import { asChoice, asDuration } from '../../../api/checks.ts'
import type { Pairs } from '../../core/combiner.ts'
import { laneOfKey, NO_STAMP, textOfStamp } from '../../core/event-time.ts'
import type { Chain } from '../../core/graph.ts'
import {
  dueIn,
  earliestIn,
  type KeyedContext,
  type KeyedOperator,
  type MapState,
  type StateKey,
} from '../../core/operator.ts'
import { decodeValue } from '../../core/values.ts'
import { sideOf, union } from '../per-item.ts'
import { type Lens, STORED_OPTIONS, type StoredOptions, versioned } from '../versions.ts'
import { needEventTime } from './clock.ts'
import {
  admit,
  convertEvents,
  EVENTS_BY_KEY,
  type Event,
  eventsByKey,
  firstFrom,
  freeField,
  rowsOf,
  sortEvents,
  storing,
} from './events.ts'
import type { ResultsAndLate } from './late.ts'

export interface IntervalJoinOptions extends StoredOptions {
  /** How much earlier than an item its partner in the other stream may be. Default: 0s. */
  before?: string
  /** How much later it may be. Default: 0s. */
  after?: string
  /** Whose items come out with `undefined` for a partner, once none can come. */
  outer?: 'left' | 'right' | 'full'
}

interface SideSettings {
  handle: 'left' | 'right'
  /** How much later than one of its items a partner may be. */
  reachMs: number
  isOuter: boolean
}

export function intervalJoin(left: Chain, right: Chain, options: IntervalJoinOptions): ResultsAndLate {
  const { before = '0s', after = '0s', outer } = left.options(options, ['before', 'after', 'outer', ...STORED_OPTIONS])
  if (outer !== undefined) asChoice(outer, 'outer', ['left', 'right', 'full'])
  needEventTime(left)
  needEventTime(right, 'the other stream')
  const name = left.storedName(options.name)
  const sides: [SideSettings, SideSettings] = [
    { handle: 'left', reachMs: asDuration(after, 'after', 0), isOuter: outer === 'left' || outer === 'full' },
    { handle: 'right', reachMs: asDuration(before, 'before', 0), isOuter: outer === 'right' || outer === 'full' },
  ]
  const [lefts, rights] = [left, right].map((chain, input) => admit(chain, { name, isOnEventTime: true, input })) as [
    Chain,
    Chain,
  ]
  const results = union(lefts, [rights]).add({
    role: 'keyed',
    exchange: EVENTS_BY_KEY,
    state: {
      name,
      kind: 'intervalJoin',
      handles: { left: 'map', right: 'map', leftUnmatched: 'map', rightUnmatched: 'map' },
      indexes: ['leftUnmatched', 'rightUnmatched'],
      ...versioned(left, options, { left: lensOf('left'), right: lensOf('right') }),
      eventTime: { latenessMs: 0 },
    },
    open: (context) => new Join(name, sides, context),
  })
  return { results, late: () => union(sideOf(lefts), [sideOf(rights)]) }
}

const lensOf =
  (state: string): Lens =>
  (row, convert) =>
    convertEvents(row, (old) => convert(old, { state }))

/** Some of a key's stored events, and how to note which of them have found a partner. */
interface Loaded {
  events: Event[]
  settle(matched: ReadonlySet<Event>): void
}

/**
 * One stream's events in one key group. A row never changes; its field starts with its first and its last time, and its
 * time is the last. Under the same field, an outer side lists the row's unmatched events, with the first one's time.
 */
class Side {
  readonly reachMs: number
  readonly isOuter: boolean
  readonly #context: KeyedContext
  readonly #rows: MapState<Event[]>
  readonly #unmatched: MapState<number[]>

  constructor({ handle, reachMs, isOuter }: SideSettings, context: KeyedContext) {
    this.reachMs = reachMs
    this.isOuter = isOuter
    this.#context = context
    this.#rows = context.state.map(handle)
    this.#unmatched = context.state.map(`${handle}Unmatched`)
  }

  get hold(): number {
    return earliestIn(this.#unmatched)
  }

  get nextTimer(): number {
    return Math.min(this.hold, earliestIn(this.#rows)) + this.reachMs + 1
  }

  /** At least the key's events from one time to another, in no order. */
  load(key: StateKey, from: number, to: number): Loaded {
    const rows: { field: string; row: Event[] }[] = []
    const events: Event[] = []
    for (const field of this.#rows.fields(key) as string[]) {
      if (Number.parseFloat(field) > to || this.#rows.timeOf(key, field)! < from) continue
      const row = this.#rows.get(key, field)!
      rows.push({ field, row })
      for (const event of row) events.push(event)
    }
    const settle = (matched: ReadonlySet<Event>) => {
      for (const { field, row } of this.isOuter ? rows : [])
        this.#list(key, field, row, this.#unmatched.get(key, field)?.filter((index) => !matched.has(row[index]!)) ?? [])
    }
    return { events, settle }
  }

  /** Keeps those that a later batch may need. Returns the others that are unmatched. */
  keep(key: StateKey, events: readonly Event[], matched: ReadonlySet<Event>): Event[] {
    if (events.length === 0) return []
    const over = firstFrom(events, this.#context.watermark - this.reachMs)
    const store = (row: Event[]) => {
      const [last, , , place] = row.at(-1)!
      const field = freeField(this.#rows, key, `${row[0]![0]} ${last} ${place}`)
      this.#rows.set(key, field, row, last)
      if (this.isOuter)
        this.#list(
          key,
          field,
          row,
          [...row.keys()].filter((index) => !matched.has(row[index]!)),
        )
    }
    for (const row of rowsOf(events.slice(over))) storing(this.#context, key, row, store)
    return this.isOuter ? events.slice(0, over).filter((event) => !matched.has(event)) : []
  }

  /** Frees what no partner can reach any more, and gives the events that never had one. */
  *expire(): Generator<[StateKey, Event]> {
    const { watermark, endOfTime } = this.#context
    const until = endOfTime === undefined ? watermark - this.reachMs : Infinity
    for (const { key, field } of dueIn(this.#unmatched, until)) {
      const [row, indexes] = [this.#rows.get(key, field)!, this.#unmatched.get(key, field)!]
      this.#list(
        key,
        field,
        row,
        indexes.filter((index) => row[index]![0] >= until),
      )
      for (const index of indexes) if (this.isOuter && row[index]![0] < until) yield [key, row[index]!]
    }
    for (const { key, field } of dueIn(this.#rows, watermark - this.reachMs)) this.#rows.delete(key, field)
  }

  #list(key: StateKey, field: unknown, row: readonly Event[], unmatched: number[]): void {
    if (unmatched.length === 0) this.#unmatched.delete(key, field)
    else this.#unmatched.set(key, field, unmatched, row[unmatched[0]!]![0])
  }
}

const NO_EVENTS = new Set<Event>()
const NOTHING: Loaded = { events: [], settle() {} }

class Join implements KeyedOperator {
  readonly #name: string
  readonly #context: KeyedContext
  readonly #left: Side
  readonly #right: Side

  constructor(name: string, [left, right]: [SideSettings, SideSettings], context: KeyedContext) {
    this.#name = name
    this.#context = context
    this.#left = new Side(left, context)
    this.#right = new Side(right, context)
  }

  onInput(pairs: Pairs): void {
    for (const [key, events] of eventsByKey(pairs)) this.#join(key, sortEvents(events))
  }

  end() {
    const [left, right] = [this.#left, this.#right]
    for (const [key, event] of left.expire()) this.#emitterOf(key)(event, undefined)
    for (const [key, event] of right.expire()) this.#emitterOf(key)(undefined, event)
    return { nextTimer: Math.min(left.nextTimer, right.nextTimer), hold: Math.min(left.hold, right.hold) }
  }

  #join(key: StateKey, events: readonly Event[]): void {
    const [left, right] = [this.#left, this.#right]
    const [lefts, rights] = [events.filter((event) => event[1] === 0), events.filter((event) => event[1] === 1)]
    const partnersOf = (fresh: readonly Event[], own: Side, other: Side) =>
      fresh.length === 0 ? NOTHING : other.load(key, fresh[0]![0] - other.reachMs, fresh.at(-1)![0] + own.reachMs)
    const [oldRights, oldLefts] = [partnersOf(lefts, left, right), partnersOf(rights, right, left)]
    const allRights = oldRights.events.length === 0 ? rights : sortEvents([...oldRights.events, ...rights])
    const eachMatch = (found: (a: Event, b: Event) => unknown) => {
      for (const [all, sorted] of [
        [lefts, allRights],
        [oldLefts.events, rights],
      ] as const) {
        for (const a of all) {
          const until = firstFrom(sorted, a[0] + left.reachMs + 1)
          for (let at = firstFrom(sorted, a[0] - right.reachMs); at < until; at++) found(a, sorted[at]!)
        }
      }
    }
    const matched = left.isOuter || right.isOuter ? new Set<Event>() : NO_EVENTS
    if (matched !== NO_EVENTS) eachMatch((a, b) => matched.add(a).add(b))
    oldLefts.settle(matched)
    oldRights.settle(matched)
    // Events are stored before any is emitted, since a later operator may change a value in place.
    const [lonelyLefts, lonelyRights] = [left.keep(key, lefts, matched), right.keep(key, rights, matched)]
    const emit = this.#emitterOf(key)
    eachMatch(emit)
    for (const event of lonelyLefts) emit(event, undefined)
    for (const event of lonelyRights) emit(undefined, event)
  }

  /** Results come as partners arrive, so it is the partners' own stamps that put those of one time in order. */
  #emitterOf(keyText: StateKey): (a: Event | undefined, b: Event | undefined) => void {
    const { stamp, emit, needsLanes } = this.#context
    const [key, lane] = [decodeValue(keyText), needsLanes ? laneOfKey(this.#name, keyText) : '']
    const textOf = (event: Event | undefined) => (event ? textOfStamp(event[0], event[2], event[3]) : NO_STAMP)
    return (a, b) => {
      stamp.time = Math.max(a?.[0] ?? -Infinity, b?.[0] ?? -Infinity)
      if (needsLanes) stamp.lane = lane + textOf(a) + textOf(b)
      stamp.place = 0
      emit([key, [a?.[4], b?.[4]]])
    }
  }
}
