// Items with their stamps: how they get to a keyed operator, and wait there until they can be taken in order of time.

import { asChoice, asPair, type Fn } from '../../../api/checks.ts'
import { operatorBefore } from '../../core/attempt.ts'
import { byKeyText, GATHER, type Pairs } from '../../core/combiner.ts'
import { laneOfKey } from '../../core/event-time.ts'
import type { Chain } from '../../core/graph.ts'
import {
  dueIn,
  type Exchange,
  earliestIn,
  type KeyedContext,
  type MapState,
  type Operator,
  type OperatorContext,
  type StateKey,
  type StateSpec,
} from '../../core/operator.ts'
import { decodeValue, encodeValue } from '../../core/values.ts'
import { type Convert, type StoredOptions, versioned } from '../versions.ts'
import { hasEventTime } from './clock.ts'
import { LateItems } from './late.ts'

/** It is stored as it is. Among items of one time, the lower input comes first. */
export type Event = [time: number, input: number, lane: string, place: number, value: unknown]

export function compareEvents(a: Event, b: Event): number {
  return a[0] - b[0] || a[1] - b[1] || (a[2] === b[2] ? a[3] - b[3] : a[2] < b[2] ? -1 : 1)
}

/** A key mostly has few events in a batch, nearly in order. For those, insertion is faster than `Array.sort` and its calls. */
export function sortEvents<Timed extends readonly [number, ...unknown[]]>(
  events: Timed[],
  compare = compareEvents as unknown as (a: Timed, b: Timed) => number,
): Timed[] {
  if (events.length > 48) return events.sort(compare)
  for (let next = 1; next < events.length; next++) {
    const event = events[next]!
    const time = event[0]
    let at = next
    for (; at > 0; at--) {
      const before = events[at - 1]!
      if (before[0] < time || (before[0] === time && compare(before, event) <= 0)) break
      events[at] = before
    }
    events[at] = event
  }
  return events
}

export const EVENTS_BY_KEY: Exchange = { by: 'key', combine: GATHER, wrapsValues: true }

export interface OrderOptions extends StoredOptions {
  /** With event time, a key's items wait for the watermark and come in order of time. `arrival` takes them at once. */
  order?: 'time' | 'arrival'
}

/** Where event time has been dropped, batch time takes its place only if the job asks for the order of arrival. */
export function timingOf(chain: Chain, { order = 'time' }: OrderOptions): { isOnEventTime: boolean; waits: boolean } {
  const isByArrival = asChoice(order, 'order', ['time', 'arrival']) === 'arrival'
  const isOnEventTime =
    !(isByArrival && chain.step.time.lostAt) &&
    hasEventTime(chain, 'its stream', ", or give order: 'arrival' to go by batch time")
  return { isOnEventTime, waits: isOnEventTime && !isByArrival }
}

interface Admission {
  /** The name of the operator's state. */
  name: string
  isOnEventTime: boolean
  /** For a side of a join. */
  input?: number
  /** Default: the items are pairs. */
  keyOf?: Fn
  /** Late items are counted, and still go on. */
  passesLate?: boolean
}

/** Turns items into `[key, event]`. Its second stream is the late ones. */
export function admit(chain: Chain, { name, isOnEventTime, input, keyOf, passesLate }: Admission): Chain {
  const late = isOnEventTime ? new LateItems(chain, name) : undefined
  const hasStamps = chain.step.time.parents !== undefined
  const open = (context: OperatorContext): Operator => {
    const { attempt, stamp, noteKey, emit, emitSide, warn } = context
    // Lateness is judged by the watermark before the batch, so it does not depend on the order of reading.
    const { lateUntil } = operatorBefore(attempt, name)
    const own = hasStamps ? stamp : { time: attempt.batchTime, lane: '', place: 0 }
    return {
      push(item) {
        const { time } = own
        const key = keyOf ? keyOf(item) : asPair(item)[0]
        if (input !== undefined) noteKey(key)
        if (late) late.seen++
        if (late && (time < lateUntil || time === Infinity)) {
          late.setAside(item, time, { emitSide, warn })
          if (!passesLate || time === Infinity) return
        }
        emit([key, [time, input ?? 0, own.lane, own.place, keyOf ? item : (item as unknown[])[1]]])
      },
    }
  }
  return chain.add({ role: 'operator', admitsTo: name, readsLanes: true, open })
}

export const eventsByKey = (pairs: Pairs) => byKeyText(pairs) as Map<StateKey, Event[]>

/** Returns what emits one key's results, each with its time. They keep their order among those of one time. */
export function emitterOf(
  { stamp, emit, needsLanes }: KeyedContext,
  name: string,
  key: StateKey,
): (time: number, item: unknown) => void {
  const lane = needsLanes ? laneOfKey(name, key) : ''
  let place = 0
  return (time, item) => {
    stamp.time = time
    stamp.lane = lane
    stamp.place = place++
    emit(item)
  }
}

/** A row that is partly due is written again, so rows are kept short. */
const EVENTS_IN_A_ROW = 64

/** Cuts sorted events into rows. Those of one record stay in one row, since nothing else keeps their order. */
export function* rowsOf(events: readonly Event[]): Generator<Event[]> {
  for (let from = 0, until = 0; from < events.length; from = until) {
    until = Math.min(from + EVENTS_IN_A_ROW, events.length)
    while (until < events.length && compareEvents(events[until - 1]!, events[until]!) === 0) until++
    yield events.slice(from, until)
  }
}

/** Calls `store` with the events. If it throws because one cannot be stored, that is the item's failure. */
export function storing(context: KeyedContext, key: StateKey, events: Event[], store: (events: Event[]) => void): void {
  try {
    store(events)
  } catch {
    const fit: Event[] = []
    for (const event of events) {
      const [time, input, , , value] = event
      const check = () => context.forKey(key, () => encodeValue(value) && fit.push(event))
      context.forItem([key, time, input, value, 'stored'], [decodeValue(key), value], check)
    }
    if (fit.length > 0) store(fit)
  }
}

/** The handle that an operator declares for `Waiting`. */
export const WAITING = { '#waiting': 'map' } as const

/** Converts the values in a row of events. With `input`, only those of that input. */
export function convertEvents(row: unknown, convert: Convert, input?: number): Event[] {
  return (row as Event[]).map((event) =>
    event[1] === (input ?? event[1]) ? (event.with(4, convert(event[4])) as Event) : event,
  )
}

export interface WaitingOptions {
  /** Like `migrate`, for the input items that an earlier `version` has left waiting for the watermark. Default: they stay as they are. */
  migrateItem?(this: void, old: unknown, fromVersion: number): unknown
}

/** Adds `migrateItem` to what `versioned` has made of the other options. */
export function withWaitingItems(
  chain: Chain,
  own: Pick<StateSpec, 'version' | 'migrations'>,
  migrate: WaitingOptions['migrateItem'],
  input = 0,
): typeof own {
  if (migrate === undefined) return own
  const lens = (row: unknown, convert: Convert) => convertEvents(row, convert, input)
  const [first, then] = [own, versioned(chain, { version: own.version, migrate }, { '#waiting': lens })].map(
    ({ migrations }) => migrations?.['#waiting'],
  )
  return {
    ...own,
    migrations: { ...own.migrations, '#waiting': (row, where) => then!(first ? first(row, where) : row, where) },
  }
}

/** One key group's events that the watermark has not passed. A row's time is that of its first event. */
export class Waiting {
  readonly #context: KeyedContext
  readonly #rows: MapState<Event[]>

  constructor(context: KeyedContext) {
    this.#context = context
    this.#rows = context.state.map('#waiting')
  }

  get earliest(): number {
    return earliestIn(this.#rows)
  }

  /** Gives each key's events before `until` in order, fresh or stored, and keeps the others. */
  release(fresh: Map<StateKey, Event[]>, until: number): Map<StateKey, Event[]> {
    for (const { key, field } of dueIn(this.#rows, until)) {
      const row = this.#rows.get(key, field)!
      const known = fresh.get(key)
      if (known) for (const event of row) known.push(event)
      else fresh.set(key, row)
      this.#rows.delete(key, field)
    }
    for (const [key, events] of fresh) {
      const due = firstFrom(sortEvents(events), until)
      if (due < events.length)
        for (const row of rowsOf(events.splice(due))) storing(this.#context, key, row, (fit) => this.#keep(key, fit))
      if (due === 0) fresh.delete(key)
    }
    return fresh
  }

  #keep(key: StateKey, row: Event[]): void {
    const [time] = row[0]!
    this.#rows.set(key, freeField(this.#rows, key, `${time} ${row.at(-1)![3]}`), row, time)
  }
}

/** A field that starts with `prefix`, and that the key does not have yet. */
export function freeField(rows: MapState<unknown>, key: StateKey, prefix: string): string {
  let field = prefix
  for (let number = 1; rows.timeOf(key, field) !== undefined; number++) field = `${prefix} ${number}`
  return field
}

/** The index of the first of the sorted events with this time or a later one. */
export function firstFrom(events: readonly Event[], time: number): number {
  let [low, high] = [0, events.length]
  while (low < high) {
    const middle = (low + high) >>> 1
    if (events[middle]![0] < time) low = middle + 1
    else high = middle
  }
  return low
}
