// How values, lists and maps lie in a table's rows. It is a stored format.

import type { Limits } from '../core/attempt.ts'
import type { ListState, MapState, StateHandles, StateKey, ValueState } from '../core/operator.ts'
import { decodeValue, encodeKey, encodeValue } from '../core/values.ts'
import { type Row, SEPARATOR, type Table, textOf, timeOf, toRow } from './table.ts'

export function handlesOn(tableOf: (name: string) => Table, limits: Limits): StateHandles {
  return {
    value: (name) => new ValueHandle(tableOf(name)),
    list: (name) => new ListHandle(tableOf(name), limits.listRowChars),
    map: (name) => new MapHandle(tableOf(name)),
  }
}

const decoded = (row: Row) => decodeValue(textOf(row))

/** It has one row for each key. */
class ValueHandle<Value> implements ValueState<Value> {
  readonly #table: Table

  constructor(table: Table) {
    this.#table = table
  }

  get(key: StateKey): Value | undefined {
    const row = this.#table.get(key)
    return row === undefined ? undefined : (decoded(row) as Value)
  }

  set(key: StateKey, value: Value, time?: number): void {
    this.setText(key, encodeValue(value), time)
  }

  getText(key: StateKey): string | undefined {
    const row = this.#table.get(key)
    return row && textOf(row)
  }

  setText(key: StateKey, text: string, time = 0): void {
    this.#table.set(key, toRow(time, text))
  }

  timeOf(key: StateKey): number | undefined {
    const row = this.#table.get(key)
    return row === undefined ? undefined : timeOf(row)
  }

  delete(key: StateKey): void {
    this.#table.set(key, null)
  }

  keys(): Iterable<StateKey> {
    return this.#table.rows().map(([key]) => key)
  }
}

/** The key's own row counts the numbered rows after it, each of which holds an array of the next few values. */
class ListHandle<Value> implements ListState<Value> {
  readonly #table: Table
  readonly #rowChars: number

  constructor(table: Table, rowChars: number) {
    this.#table = table
    this.#rowChars = rowChars
  }

  append(key: StateKey, values: Iterable<Value>): void {
    let rows = this.#rowsOf(key)
    let [texts, chars]: [string[], number] = [[], 0]
    const endRow = () => {
      this.#table.set(key + SEPARATOR + rows++, toRow(0, `[${texts.join()}]`))
      this.#table.set(key, toRow(0, String(rows)))
      ;[texts, chars] = [[], 0]
    }
    for (const value of values) {
      const text = encodeValue(value)
      texts.push(text)
      if ((chars += text.length) >= this.#rowChars) endRow()
    }
    if (texts.length > 0) endRow()
  }

  *values(key: StateKey): Iterable<Value> {
    const rows = this.#rowsOf(key)
    for (let row = 0; row < rows; row++) yield* decoded(this.#table.get(key + SEPARATOR + row)!) as Value[]
  }

  clear(key: StateKey): void {
    const rows = this.#rowsOf(key)
    for (let row = 0; row < rows; row++) this.#table.set(key + SEPARATOR + row, null)
    this.#table.set(key, null)
  }

  #rowsOf(key: StateKey): number {
    return Number(textOf(this.#table.get(key) ?? '0 0'))
  }
}

/** It has one row for each field of each key. */
class MapHandle<Value> implements MapState<Value> {
  readonly #table: Table

  constructor(table: Table) {
    this.#table = table
  }

  get(key: StateKey, field: unknown): Value | undefined {
    const row = this.#table.get(key + SEPARATOR + encodeKey(field))
    return row === undefined ? undefined : (decoded(row) as Value)
  }

  set(key: StateKey, field: unknown, value: Value): void {
    this.#table.set(key + SEPARATOR + encodeKey(field), toRow(0, encodeValue(value)))
  }

  delete(key: StateKey, field: unknown): void {
    this.#table.set(key + SEPARATOR + encodeKey(field), null)
  }

  entries(key: StateKey): [field: unknown, value: Value][] {
    return this.#table
      .keysUnder(key)
      .map((full) => [decodeValue(full.slice(key.length + 1)), decoded(this.#table.get(full)!) as Value])
  }
}
