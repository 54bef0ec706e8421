import { type Fn, settled } from '../../api/checks.ts'
import type { StateKey } from './operator.ts'
import { encodeKey } from './values.ts'

/** How values with one key become one, on either side of a shuffle. */
export interface Combine {
  create: Fn
  add: Fn
  merge: Fn
  /** Whether the result grows with the input, so that a batch is held whole. */
  gathers?: boolean
}

/** Keys and their combined values, in the order in which the keys first came. */
export interface Pairs {
  keys: unknown[]
  values: unknown[]
  /** The text of each key that is an object, where that is known. */
  texts?: (string | undefined)[]
}

export const SUM: Combine = {
  create: (n) => n,
  add: (a, b) => (a as number) + (b as number),
  merge: (a, b) => (a as number) + (b as number),
}

export const GATHER: Combine = {
  gathers: true,
  create: (value) => [value],
  add(list, value) {
    ;(list as unknown[]).push(value)
    return list
  },
  merge(list, more) {
    for (const value of more as unknown[]) (list as unknown[]).push(value)
    return list
  },
}

export function reducing(fn: Fn): Combine {
  // This is written out, and not wrapped by `asSyncFunction`, since it runs for every item.
  const add: Fn = (a, b) => settled(fn(a, b))
  return { create: (value) => value, add, merge: add }
}

/** The values by their keys' text. */
export function byKeyText(pairs: Pairs): Map<StateKey, unknown> {
  const byText = new Map<StateKey, unknown>()
  for (let index = 0; index < pairs.keys.length; index++) byText.set(keyTextAt(pairs, index), pairs.values[index])
  return byText
}

export function keyTextAt({ keys, texts }: Pairs, index: number): StateKey {
  return texts?.[index] ?? encodeKey(keys[index])
}

const GUESS_BITS = 17
/**
 * By `slotOf`, the place at which a key was last found. A guess is checked before it is used, so all combiners can share
 * this table, and a place that is cut to 16 bits does no harm.
 */
const GUESSES = new Uint16Array(2 ** GUESS_BITS)

/** Hashes four of the key's characters and its length, at a third of the cost of a Map's hash of a new string. */
function slotOf(key: string): number {
  const { length } = key
  const ends = key.charCodeAt(0) ^ (key.charCodeAt(length - 2) << 16) ^ (key.charCodeAt(length - 1) << 24)
  return (
    Math.imul((ends ^ (key.charCodeAt((length - 1) >> 1) << 8)) + length * 0x1f01, 0x9e3779b1) >>> (32 - GUESS_BITS)
  )
}

/** Combines values by key as they arrive, with one look-up for each. */
export class Combiner implements Pairs {
  keys: unknown[] = []
  values: unknown[] = []
  texts: (string | undefined)[] = []
  readonly #create: Fn
  readonly #add: Fn
  readonly #primitives = new Map<unknown, number>()
  /** Apart from the primitives, since an object's text may also be a string key. */
  readonly #objects = new Map<unknown, number>()

  /** For values that are already combined. */
  static merging({ merge }: Combine): Combiner {
    return new Combiner({ create: (first) => first, add: merge })
  }

  constructor({ create, add }: Pick<Combine, 'create' | 'add'>) {
    this.#create = create
    this.#add = add
  }

  /** Returns the key's place. */
  add(key: unknown, value: unknown): number {
    if (typeof key !== 'string' || key.length < 2) return this.findAndAdd(key, value)
    const slot = slotOf(key)
    const guess = GUESSES[slot]!
    const { keys, values } = this
    if (guess >= keys.length || keys[guess] !== key) return (GUESSES[slot] = this.findAndAdd(key, value))
    values[guess] = this.#add(values[guess], value)
    return guess
  }

  /** The same, for keys that seldom come twice. A guess would be wrong, and would push out one that is right. */
  findAndAdd(key: unknown, value: unknown): number {
    const isObject = typeof key === 'object' && key !== null
    const places = isObject ? this.#objects : this.#primitives
    const identity = isObject ? encodeKey(key) : key
    const place = places.get(identity)
    if (place !== undefined) {
      this.values[place] = this.#add(this.values[place], value)
      return place
    }
    // A function that throws must leave no key without a value.
    this.values.push(this.#create(value))
    places.set(identity, this.keys.length)
    if (isObject) this.texts[this.keys.length] = identity as string
    return this.keys.push(key) - 1
  }

  placeOf(key: unknown): number | undefined {
    return typeof key === 'object' && key !== null ? this.#objects.get(encodeKey(key)) : this.#primitives.get(key)
  }

  /** Hands over what it has, and starts anew. */
  take(): Pairs {
    const { keys, values } = this
    this.keys = []
    this.values = []
    this.texts = []
    this.#primitives.clear()
    this.#objects.clear()
    return { keys, values }
  }
}
