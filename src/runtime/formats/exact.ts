// The checks that all writers share. Each gives a value that can be written unchanged, or throws a Misfit.

import { nearest } from '../../common/nearest.ts'
import type { Warn } from '../core/warnings.ts'
import { ANY_KEY, Misfit, nameOrAnyKey, tagOf, within, wrongKind } from './misfit.ts'

export type Fields = Record<string, unknown>

export interface IntegerType {
  name: string
  min: number | bigint
  max: number | bigint
}

export const INT32 = { name: 'a 32-bit integer', min: -(2 ** 31), max: 2 ** 31 - 1 }
export const UINT32 = { name: 'an unsigned 32-bit integer', min: 0, max: 2 ** 32 - 1 }
export const INT64 = { name: 'a 64-bit integer', min: -(2n ** 63n), max: 2n ** 63n - 1n }
export const UINT64 = { name: 'an unsigned 64-bit integer', min: 0, max: 2n ** 64n - 1n }

/** For each record type, how many unknown fields are remembered, and how many one warning lists. */
const MAX_UNKNOWN = 100
const MAX_LISTED = 20

export function asInteger(value: unknown, { name, min, max }: IntegerType): number | bigint {
  if (typeof value !== 'number' && typeof value !== 'bigint') throw wrongKind(value, name)
  if (typeof value === 'number' && !Number.isInteger(value)) throw new Misfit('it is not a whole number')
  if (value < min || value > max) throw new Misfit(`it is outside the range of ${name}`)
  return value
}

export function asLong(value: unknown): number | bigint {
  const whole = asInteger(value, INT64)
  if (typeof whole === 'bigint' || Number.isSafeInteger(whole)) return whole
  throw new Misfit('it is a number beyond 2^53, which may have been rounded. Give a bigint')
}

export function asDouble(value: unknown): number {
  if (typeof value === 'number') return value
  if (typeof value !== 'bigint') throw wrongKind(value, 'a number')
  const number = Number(value)
  if (Number.isFinite(number) && BigInt(number) === value) return number
  throw new Misfit('it is a bigint with more digits than a floating-point number holds')
}

/** UTF-8 has no bytes for half a surrogate pair, and encoders put U+FFFD in its place. */
export function asText(value: unknown): string {
  if (typeof value !== 'string') throw wrongKind(value, 'a string')
  if (value.isWellFormed()) return value
  throw new Misfit('it holds half of a surrogate pair, as when slice() cuts an emoji. toWellFormed() replaces that')
}

/** Also takes the values that have one plain spelling. */
export function asSpelled(value: unknown): string {
  return typeof value === 'bigint' || typeof value === 'boolean' || Number.isFinite(value)
    ? String(value)
    : asText(value)
}

export function isList(value: unknown): value is Iterable<unknown> {
  return Array.isArray(value) || value instanceof Set || (ArrayBuffer.isView(value) && Symbol.iterator in value)
}

export function asList(value: unknown): readonly unknown[] {
  if (!isList(value)) throw wrongKind(value, 'an array')
  return Array.isArray(value) ? value : [...value]
}

/** Calls `visit` for every item, holes included, and names the index of one that does not fit. */
export function eachItem(items: readonly unknown[], visit: (item: unknown) => unknown): void {
  let index = 0
  try {
    for (; index < items.length; index++) visit(items[index])
  } catch (error) {
    throw within(index, error)
  }
}

export function hasFields(value: unknown): value is object {
  return typeof value === 'object' && ['Object', 'Map', 'Error'].includes(tagOf(value))
}

/** A Map's keys become text, as an object's are. */
export function asFields(value: unknown): Fields {
  if (!hasFields(value)) throw wrongKind(value, 'an object')
  if (!(value instanceof Map)) return value as Fields
  const fields = Object.fromEntries(Array.from(value, ([key, item]): [string, unknown] => [keyText(key), item]))
  if (Object.keys(fields).length < value.size) throw new Misfit('two keys of the Map are the same as text')
  return fields
}

function keyText(key: unknown): string {
  try {
    return typeof key === 'string' ? key : asSpelled(key)
  } catch (error) {
    throw new Misfit(`a key of the Map cannot be written: ${(error as Misfit).message}`)
  }
}

/** A map's entries. As in JSON, one whose value is undefined is not there. */
export function asEntries(value: unknown): [string, unknown][] {
  if (value instanceof Error) throw wrongKind(value, 'an object or a Map')
  return Object.entries(asFields(value)).filter(([, item]) => item !== undefined)
}

/** Reads a field, which may be a getter of a class. What every object inherits, such as `toString`, is no field. */
export function fieldReader(name: string): (fields: Fields) => unknown {
  return name in Object.prototype
    ? (fields) => (Object.hasOwn(fields, name) ? fields[name] : undefined)
    : (fields) => fields[name]
}

/** The two losses that are a warning and not a bad record, because ordinary jobs mean them. */
export class Losses {
  /** While a union looks for a branch that takes a value whole, every loss is a misfit. */
  areRefused = false
  readonly #warn: Warn
  readonly #refusesUnknown: boolean

  constructor({ warn, unknownFields }: { warn: Warn; unknownFields?: 'warn' | 'refuse' }) {
    this.#warn = warn
    this.#refusesUnknown = unknownFields === 'refuse'
  }

  /** For a 32-bit float. A fraction is rounded, but a whole number may be an id, and must stay what it is. */
  float(field: string): (value: unknown) => number {
    let hasWarned = false
    return (value) => {
      const number = asDouble(value)
      const float = Math.fround(number)
      if (Object.is(float, number)) return float
      if (!Number.isFinite(float) || float === 0) throw new Misfit('it is outside the range of a 32-bit float')
      const mustFit = Number.isSafeInteger(number)
      if (!this.areRefused && ((hasWarned && !mustFit) || isShortFor(number, float))) return float
      if (this.areRefused || mustFit) throw new Misfit('it has more digits than a 32-bit float holds')
      hasWarned = true
      this.#warn(
        `${field} is a 32-bit float, so numbers are rounded to about 7 digits. Use a double, or Math.fround().`,
      )
      return float
    }
  }

  /** Returns a check for fields that the record type `owner` does not have. */
  unknownFields(owner: string, names: readonly string[]): (fields: Fields) => void {
    const known = new Set(names)
    const knownOrTold = new Set(names)
    return (fields) => {
      const isRefused = this.areRefused || this.#refusesUnknown
      const passing = isRefused ? known : knownOrTold
      const unknown = Object.keys(fields).filter((key) => !passing.has(key) && fields[key] !== undefined)
      if (unknown.length === 0) return
      const fresh = [...new Set(unknown.map(nameOrAnyKey))].filter((name) => !passing.has(name))
      if (!isRefused && (fresh.length === 0 || knownOrTold.size >= known.size + MAX_UNKNOWN)) return
      const absent = names.filter((name) => fields[name] === undefined)
      const problem = `${owner} has no field for ${listed(fresh, absent)}`
      if (isRefused) throw new Misfit(problem)
      for (const name of fresh) knownOrTold.add(name)
      this.#warn(`${problem}, which is therefore not written.`)
    }
  }
}

function listed(unknown: string[], absent: string[]): string {
  const shown = unknown.slice(0, MAX_LISTED).map((name) => {
    if (name === ANY_KEY) return 'a key that is not shown'
    const meant = nearest(name, absent)
    return meant === undefined ? name : `${name} (did you mean ${meant}?)`
  })
  return shown.join(', ') + (unknown.length > MAX_LISTED ? ' and more' : '')
}

/** Whether `number` is how the float is written in decimal, as 19.99 is. */
function isShortFor(number: number, float: number): boolean {
  return [6, 7, 8, 9].some((digits) => Number(float.toPrecision(digits)) === number)
}
