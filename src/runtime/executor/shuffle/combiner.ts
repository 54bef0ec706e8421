import { canonicalKey } from './keys.ts'

/** Reduces values by key as they arrive, with one look-up for each. */
export class Combiner {
  readonly keys: unknown[] = []
  readonly values: unknown[] = []
  readonly #reduce: (a: unknown, b: unknown) => unknown
  readonly #primitives = new Map<unknown, number>()
  /** Apart from the primitives, since a canonical text may also be a string key. */
  readonly #objects = new Map<unknown, number>()

  constructor(reduce: (a: unknown, b: unknown) => unknown) {
    this.#reduce = reduce
  }

  add(key: unknown, value: unknown): void {
    const isObject = typeof key === 'object' && key !== null
    const places = isObject ? this.#objects : this.#primitives
    const identity = isObject ? canonicalKey(key) : key
    const place = places.get(identity)
    if (place === undefined) {
      places.set(identity, this.keys.length)
      this.keys.push(key)
      this.values.push(value)
    } else {
      this.values[place] = this.#reduce(this.values[place], value)
    }
  }
}
