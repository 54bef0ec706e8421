// The state that a `process` declares, and the views of it that its functions get.

import { asDuration, asOptions, wrongResult } from '../../../api/checks.ts'
import {
  dueBy,
  earliestIn,
  type ListState,
  type MapState,
  type StateHandles,
  type StateKey,
  type ValueState,
} from '../../core/operator.ts'

export interface StateOptions {
  /** Each element expires this long after the `time` at which it was written. Default: never. */
  ttl?: string
}

/** One key's value. Like all state it holds copies, so a change counts only once it is set. */
export interface ValueView<Value> {
  get(): Value | undefined
  set(value: Value): void
  clear(): void
}

/** One key's list. `push` and `length` cost the same however long it is. */
export interface ListView<Value> extends Iterable<Value> {
  readonly length: number
  push(...values: Value[]): void
  clear(): void
}

/** One key's map. Its keys compare by value, and come in the order of their JSON text. */
export interface MapView<Key, Value> extends Iterable<[Key, Value]> {
  readonly size: number
  get(key: Key): Value | undefined
  has(key: Key): boolean
  set(key: Key, value: Value): this
  delete(key: Key): boolean
  clear(): void
  keys(): IteratorObject<Key>
  values(): IteratorObject<Value>
  entries(): IteratorObject<[Key, Value]>
  forEach(fn: (value: Value, key: Key) => void): void
}

/** The key and the time of the call that is under way. Between calls there is no key. */
export interface Current {
  key: StateKey | undefined
  time: number
}

/** One declared state in one key group. */
interface Opened<View> {
  view: View
  /** Frees the elements that have expired by `time`, and returns when the next one will. */
  expire: (time: number) => number
}

/** What `states` gives. */
export class StateDeclaration<View = unknown> {
  readonly shape: 'value' | 'list' | 'map'
  readonly ttlMs: number
  /** @internal */
  readonly open: (handles: StateHandles, name: string, cursor: Cursor) => Opened<View>
  /** It is never set, and only carries the type. */
  declare readonly view?: View

  /** @internal */
  constructor(shape: 'value' | 'list' | 'map', options: StateOptions, open: StateDeclaration<View>['open']) {
    const { ttl } = asOptions(options, `states.${shape}()`, ['ttl'])
    this.shape = shape
    this.ttlMs = ttl === undefined ? Infinity : asDuration(ttl, 'ttl')
    this.open = open
  }
}

/**
 * Declares the state of a `process`, of which each key has its own. State holds copies, so a change counts only once it
 * is stored; with `ttl`, each element expires that long after it was written.
 */
export const states = {
  /**
   * Declares one value for each key, with `get`, `set` and `clear`.
   *
   * @example
   * ordersById.process({
   *   state: { last: states.value<Order>({ ttl: '1d' }) },
   *   onItem: (order, { state }) => state.last.set(order),
   * })
   */
  value: <Value>(options: StateOptions = {}) =>
    new StateDeclaration<ValueView<Value>>('value', options, (handles, name, at) => openValue(handles.value(name), at)),
  /**
   * Declares a list for each key, with `push`, `length`, `clear` and iteration. Pushing costs the same however long the
   * list is.
   *
   * @example
   * ordersById.process({
   *   state: { amounts: states.list<number>({ ttl: '1h' }) },
   *   onItem: (order, { state }) => state.amounts.push(order.amount),
   * })
   */
  list: <Value>(options: StateOptions = {}) =>
    new StateDeclaration<ListView<Value>>('list', options, (handles, name, at) => openList(handles.list(name), at)),
  /**
   * Declares a map for each key, with the methods of a `Map`. Its own keys compare by value, and come in the order of
   * their JSON text.
   *
   * @example
   * orders.keyBy((order) => order.customerId).process({
   *   state: { amounts: states.map<string, number>() },
   *   onItem: (order, { state }) => state.amounts.set(order.id, order.amount),
   * })
   */
  map: <Key, Value>(options: StateOptions = {}) =>
    new StateDeclaration<MapView<Key, Value>>('map', options, (handles, name, at) => openMap(handles.map(name), at)),
}

/** Where one state is being read and written. Expiry is judged here, so clean-up may come at any later time. */
export class Cursor {
  readonly ttlMs: number
  readonly #current: Current

  constructor(current: Current, ttlMs: number) {
    this.#current = current
    this.ttlMs = ttlMs
  }

  get key(): StateKey {
    const { key } = this.#current
    if (key === undefined) throw wrongResult('State cannot be used after its function has returned.')
    return key
  }

  get time(): number {
    return this.#current.time
  }

  isLive(writtenAt: number | undefined): boolean {
    return writtenAt !== undefined && this.time - writtenAt < this.ttlMs
  }
}

function openValue<Value>(handle: ValueState<Value>, at: Cursor): Opened<ValueView<Value>> {
  return {
    view: {
      get: () => (at.isLive(handle.timeOf(at.key)) ? handle.get(at.key) : undefined),
      set: (value) => handle.set(at.key, value, at.time),
      clear: () => handle.delete(at.key),
    },
    expire(time) {
      for (const { key } of dueBy(handle, time - at.ttlMs)) handle.delete(key)
      return earliestIn(handle) + at.ttlMs
    },
  }
}

function openList<Value>(handle: ListState<Value>, at: Cursor): Opened<ListView<Value>> {
  const liveKey = () => {
    if (at.ttlMs < Infinity) handle.dropUntil(at.key, at.time - at.ttlMs)
    return at.key
  }
  return {
    view: {
      get length() {
        return handle.length(liveKey())
      },
      push: (...values) => handle.append(at.key, values, at.time),
      clear: () => handle.clear(at.key),
      [Symbol.iterator]: () => handle.values(liveKey())[Symbol.iterator](),
    },
    expire(time) {
      for (const { key } of dueBy(handle, time - at.ttlMs)) handle.dropUntil(key, time - at.ttlMs)
      return earliestIn(handle) + at.ttlMs
    },
  }
}

function openMap<Key, Value>(handle: MapState<Value>, at: Cursor): Opened<MapView<Key, Value>> {
  return {
    view: new KeyMap(handle, at),
    expire(time) {
      for (const { key, field } of dueBy(handle, time - at.ttlMs)) handle.delete(key, field)
      return earliestIn(handle) + at.ttlMs
    },
  }
}

class KeyMap<Key, Value> implements MapView<Key, Value> {
  readonly #handle: MapState<Value>
  readonly #at: Cursor
  /** The size as last counted, which holds for one key while time moves on and none of its entries expires. */
  #counted: { key: StateKey; size: number; from: number; until: number } | undefined

  constructor(handle: MapState<Value>, at: Cursor) {
    this.#handle = handle
    this.#at = at
  }

  get size(): number {
    const { key, time, ttlMs } = this.#at
    if (this.#count === undefined) {
      const times = this.keys()
        .map((field) => this.#handle.timeOf(key, field)!)
        .toArray()
      this.#counted = {
        key,
        size: times.length,
        from: time,
        until: times.reduce((a, b) => Math.min(a, b), time) + ttlMs,
      }
    }
    return this.#counted!.size
  }

  has(field: Key): boolean {
    return this.#at.isLive(this.#handle.timeOf(this.#at.key, field))
  }

  get(field: Key): Value | undefined {
    return this.has(field) ? this.#handle.get(this.#at.key, field) : undefined
  }

  set(field: Key, value: Value): this {
    const isNew = !this.has(field)
    this.#handle.set(this.#at.key, field, value, this.#at.time)
    this.#adjust(Number(isNew))
    return this
  }

  delete(field: Key): boolean {
    const wasThere = this.has(field)
    this.#handle.delete(this.#at.key, field)
    this.#adjust(-Number(wasThere))
    return wasThere
  }

  clear(): void {
    for (const field of this.#handle.fields(this.#at.key)) this.delete(field as Key)
  }

  keys(): IteratorObject<Key> {
    return (this.#handle.fields(this.#at.key) as Key[]).values().filter((field) => this.has(field))
  }

  values(): IteratorObject<Value> {
    return this.keys().map((field) => this.get(field)!)
  }

  entries(): IteratorObject<[Key, Value]> {
    return this.keys().map((field): [Key, Value] => [field, this.get(field)!])
  }

  forEach(fn: (value: Value, key: Key) => void): void {
    for (const [field, value] of this.entries()) fn(value, field)
  }

  [Symbol.iterator](): IteratorObject<[Key, Value]> {
    return this.entries()
  }

  get #count() {
    const [{ key, time }, counted] = [this.#at, this.#counted]
    return counted?.key === key && time >= counted.from && time < counted.until ? counted : undefined
  }

  #adjust(change: number): void {
    const count = (this.#counted = this.#count)
    if (count) count.size += change
  }
}
