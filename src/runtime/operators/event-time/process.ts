// Any logic for each key, with state and timers.

import { type Fn, invalidJob, wrongResult } from '../../../api/checks.ts'
import type { Pairs } from '../../core/combiner.ts'
import { type Chain, checkName } from '../../core/graph.ts'
import {
  dueIn,
  earliestIn,
  type KeyedContext,
  type KeyedOperator,
  type MapState,
  type StateKey,
} from '../../core/operator.ts'
import { decodeValue } from '../../core/values.ts'
import { sideOf } from '../per-item.ts'
import { type Lens, STORED_OPTIONS, versioned } from '../versions.ts'
import { asTime } from './clock.ts'
import {
  admit,
  EVENTS_BY_KEY,
  type Event,
  emitterOf,
  eventsByKey,
  type OrderOptions,
  timingOf,
  WAITING,
  Waiting,
  type WaitingOptions,
  withWaitingItems,
} from './events.ts'
import type { ResultsAndLate } from './late.ts'
import { type Current, Cursor, StateDeclaration } from './process-state.ts'

export type StateDeclarations = Record<string, StateDeclaration>

/** What the functions of `process` get. It is valid only during the call. */
export interface ProcessContext<Key, States extends StateDeclarations, Result> {
  readonly key: Key
  /** The item's event time, or the timer's. Without event time, an item has its batch's. */
  readonly time: number
  readonly state: { readonly [Name in keyof States]: NonNullable<States[Name]['view']> }
  /** The result gets `time`. */
  readonly emit: (result: Result) => void
  /** A key has at most one timer for each time. It fires after the key's items of that time. */
  readonly setTimer: (time: number | Date) => void
  readonly clearTimer: (time: number | Date) => void
}

export interface ProcessOptions<Key, Value, States extends StateDeclarations, Result>
  extends OrderOptions,
    WaitingOptions {
  state?: States
  onItem: (value: Value, context: ProcessContext<Key, States, Result>) => unknown
  onTimer?: (context: ProcessContext<Key, States, Result>) => unknown
}

interface Settings {
  name: string
  declared: [name: string, StateDeclaration][]
  onItem: Fn
  onTimer: Fn | undefined
  isOnEventTime: boolean
  waits: boolean
}

const MAX_STATES = 100

export function processByKey(chain: Chain, options: ProcessOptions<never, never, never, never>): ResultsAndLate {
  const {
    state = {},
    onItem,
    onTimer,
  } = chain.options(options, ['state', 'onItem', 'onTimer', 'order', ...STORED_OPTIONS, 'migrateItem'])
  if (typeof onItem !== 'function') throw invalidJob('process() needs the function onItem.')
  const declared = declarationsIn(state)
  const { isOnEventTime, waits } = timingOf(chain, options)
  const name = chain.storedName(options.name)
  const settings = {
    name,
    declared,
    onItem: chain.fn(onItem),
    onTimer: onTimer && chain.fn(onTimer),
    isOnEventTime,
    waits,
  }
  const lenses = declared.map(([own]): [string, Lens] => [own, (stored, convert) => convert(stored, { state: own })])
  const admitted = admit(chain, { name, isOnEventTime })
  const results = admitted.add({
    role: 'keyed',
    exchange: EVENTS_BY_KEY,
    state: {
      name,
      kind: `process on ${isOnEventTime ? 'event' : 'batch'} time`,
      handles: {
        ...WAITING,
        '#timers': 'map',
        ...Object.fromEntries(declared.map(([own, { shape }]) => [own, shape])),
      },
      ...withWaitingItems(chain, versioned(chain, options, Object.fromEntries(lenses)), options.migrateItem),
      eventTime: isOnEventTime ? { latenessMs: 0 } : undefined,
    },
    open: (context) => new Process(settings, context),
  })
  return { results, late: () => sideOf(admitted) }
}

function declarationsIn(state: unknown): Settings['declared'] {
  const all = Object.entries(state ?? {}) as Settings['declared']
  if (all.length > MAX_STATES) throw invalidJob(`process() can have at most ${MAX_STATES} states.`)
  if (state instanceof StateDeclaration || all.some(([, each]) => !(each instanceof StateDeclaration)))
    throw invalidJob("process()'s state must name each of its states, as in { total: states.value() }.")
  return all.map(([name, each]) => [checkName(name), each])
}

/** One key group. Each key's items and timers are played in order of time. */
class Process implements KeyedOperator {
  readonly #settings: Settings
  readonly #context: KeyedContext
  readonly #waiting: Waiting
  /** A timer's field and its time are the same number. */
  readonly #timers: MapState<0>
  /** Timers before this fire in this batch. */
  readonly #until: number
  readonly #current: Current = { key: undefined, time: 0 }
  readonly #views: Record<string, unknown>
  readonly #expirers: ((time: number) => number)[]
  /** The current key's timers that fire in this batch, the latest first. They are not in the state. */
  #due: number[] = []
  #isInTimer = false
  #results: unknown[] = []

  constructor(settings: Settings, context: KeyedContext) {
    const { state, endOfTime, watermark, batchTime } = context
    this.#settings = settings
    this.#context = context
    this.#waiting = new Waiting(context)
    this.#timers = state.map('#timers')
    this.#until = endOfTime !== undefined ? Infinity : settings.isOnEventTime ? watermark : batchTime + 1
    const opened = settings.declared.map(([name, { ttlMs, open }]) => ({
      name,
      ttlMs,
      ...open(state, name, new Cursor(this.#current, ttlMs)),
    }))
    this.#views = Object.fromEntries(opened.map(({ name, view }) => [name, view]))
    this.#expirers = opened.flatMap(({ ttlMs, expire }) => (ttlMs < Infinity ? expire : []))
  }

  onInput(pairs: Pairs): void {
    const { waits } = this.#settings
    const fresh = eventsByKey(pairs)
    // Items may still be waiting from before the code asked for the order of arrival.
    const ready = this.#waiting.release(waits ? fresh : new Map<StateKey, Event[]>(), waits ? this.#until : Infinity)
    if (!waits) for (const [key, events] of fresh) ready.set(key, ready.get(key)?.concat(events) ?? events)
    const due = new Map<StateKey, number[]>()
    for (const { key, time } of dueIn(this.#timers, this.#until)) {
      if (!due.get(key)?.push(time)) due.set(key, [time])
      this.#timers.delete(key, time)
    }
    for (const key of due.keys()) if (!ready.has(key)) ready.set(key, [])
    for (const [key, events] of ready) this.#play(key, events, due.get(key)?.reverse() ?? [])
  }

  end() {
    const { isOnEventTime } = this.#settings
    const now = isOnEventTime ? this.#context.watermark : this.#context.batchTime
    const hold = Math.min(this.#waiting.earliest, earliestIn(this.#timers))
    return { nextTimer: Math.min(hold + Number(isOnEventTime), ...this.#expirers.map((expire) => expire(now))), hold }
  }

  #play(keyText: StateKey, events: readonly Event[], due: number[]): void {
    const { name, onItem, onTimer, isOnEventTime, waits } = this.#settings
    const key = decodeValue(keyText)
    const emit = emitterOf(this.#context, name, keyText)
    const call = (time: number, value: unknown, isTimer: boolean) =>
      this.#context.forItem([keyText, time, value, isTimer ? 'timer' : 'input'], [key, value], () =>
        this.#context.forKey(keyText, () => {
          const given = {
            key,
            time,
            state: this.#views,
            emit: this.#emit,
            setTimer: this.#setTimer,
            clearTimer: this.#clearTimer,
          }
          // Results go on only afterwards, or the function could catch what later steps throw.
          for (const result of this.#during(keyText, time, isTimer, () =>
            isTimer ? onTimer?.(given) : onItem(value, given),
          ))
            emit(time, result)
        }),
      )
    const fireBefore = (time: number) => {
      while (due.length > 0 && due.at(-1)! < time) call(due.pop()!, undefined, true)
    }
    this.#due = due
    for (const [time, , , , value] of events) {
      if (waits || !isOnEventTime) fireBefore(time)
      call(time, value, false)
    }
    fireBefore(Infinity)
  }

  /** Returns what `work` has emitted. */
  #during(key: StateKey, time: number, isTimer: boolean, work: () => unknown): unknown[] {
    this.#current.key = key
    this.#current.time = time
    this.#isInTimer = isTimer
    this.#results = []
    try {
      work()
      return this.#results
    } finally {
      this.#current.key = undefined
    }
  }

  #keyFor(what: string): StateKey {
    if (this.#current.key === undefined)
      throw wrongResult(`${what}() cannot be called after its function has returned.`)
    return this.#current.key
  }

  readonly #emit = (result: unknown): void => {
    this.#keyFor('emit')
    this.#results.push(result)
  }

  readonly #setTimer = (given: unknown): void => {
    const [key, now] = [this.#keyFor('setTimer'), this.#current.time]
    const wanted = Math.ceil(asTime(given, 'setTimer() needs'))
    if (this.#settings.onTimer === undefined) throw wrongResult('setTimer() needs the function onTimer.')
    if (this.#isInTimer && wanted <= now) throw wrongResult('A timer that onTimer sets must be later than its own.')
    // Timers that set each other would keep a bounded job from ending.
    if (this.#isInTimer && now >= (this.#context.endOfTime ?? Infinity)) return
    const time = Math.max(wanted, now)
    if (time >= this.#until) return this.#timers.set(key, time, 0, time)
    const at = this.#placeOf(time)
    if (this.#due[at] !== time) this.#due.splice(at, 0, time)
  }

  readonly #clearTimer = (given: unknown): void => {
    const time = Math.ceil(asTime(given, 'clearTimer() needs'))
    this.#timers.delete(this.#keyFor('clearTimer'), time)
    const at = this.#placeOf(time)
    if (this.#due[at] === time) this.#due.splice(at, 1)
  }

  /** The index of the first due timer that is not later. */
  #placeOf(time: number): number {
    let [low, high] = [0, this.#due.length]
    while (low < high) {
      const middle = (low + high) >>> 1
      if (this.#due[middle]! > time) low = middle + 1
      else high = middle
    }
    return low
  }
}
