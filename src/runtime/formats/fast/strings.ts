import { textOf } from '../decoder.ts'
import type { TextExports } from './text-module.ts'

/** Keeping a string costs about as much as five hits save. */
const MIN_CALLS_PER_MISS = 5

/** Strings that have come before are found by their bytes, and neither made nor hashed again. */
export class StringTable {
  readonly wasm: TextExports
  readonly strings: string[] = []
  readonly #readers: StringReader[] = []

  constructor(wasm: TextExports) {
    this.wasm = wasm
  }

  /** One for each field, since some repeat and some never do. */
  reader(): StringReader {
    const reader = new StringReader(this)
    this.#readers.push(reader)
    return reader
  }

  /** A full table starts again, without the fields that filled it. */
  keep(text: string): string {
    // As a property's name it becomes V8's one copy, which compares by address.
    const [unique = text] = Object.keys({ __proto__: null, [text]: 0 })
    if (this.strings.push(unique) < this.wasm.MAX_STRINGS) return unique
    this.strings.length = 0
    this.wasm.forget()
    for (const reader of this.#readers) reader.review()
    return unique
  }
}

class StringReader {
  isRepeating = true
  readonly #table: StringTable
  readonly #strings: string[]
  readonly #wasm: TextExports
  #calls = 0
  #misses = 0

  constructor(table: StringTable) {
    this.#table = table
    this.#strings = table.strings
    this.#wasm = table.wasm
  }

  /** Takes places in the module's memory. */
  read(start: number, end: number): string {
    const wasm = this.#wasm
    const id = this.isRepeating && end - start <= wasm.MAX_STRING_BYTES ? wasm.intern(start, end) : -1
    this.#calls++
    return id >= 0 && id < this.#strings.length ? this.#strings[id]! : this.#make(id, start, end)
  }

  withId(id: number): string {
    this.#calls++
    return this.#strings[id]!
  }

  review(): void {
    this.isRepeating &&= this.#calls >= this.#misses * MIN_CALLS_PER_MISS
    this.#calls = this.#misses = 0
  }

  #make(id: number, start: number, end: number): string {
    const text = textOf(this.#wasm.bytes, start, end)
    this.#misses++
    return id < 0 ? text : this.#table.keep(text)
  }
}
