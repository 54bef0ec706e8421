// JSON.parse rounds every number to a double. This finds the numbers that it may have rounded, and puts them right.

import type { Warn } from '../../core/warnings.ts'
import { Undecodable } from '../decoder.ts'
import { parseDecimal, rescaled } from '../logical.ts'
import { ANY_KEY, nameOrAnyKey, pathText } from '../misfit.ts'
import { type Definition, Expected } from './zod.ts'

export interface NumberOptions {
  bigint?: boolean
  warn: Warn
}

/** A double holds every number of fewer digits. */
export const LONG = 16
const MAX_DEPTH = 1000
const WHOLE = /^-?\d+$/
const [QUOTE, POINT, NINE] = [0x22, 0x2e, 0x39]
const LONG_INTEGER = /(?<=[:,[\s])-?[1-9]\d{15,}(?=\s*[,\]}])/g
const MARK = '\0'

const isBigint = ({ type }: Definition) => type === 'bigint'
const isCoercedString = ({ type, coerce }: Definition) => type === 'string' && coerce === true
const takesNumbers = ({ type, coerce }: Definition) =>
  coerce === true || ['number', 'literal', 'enum', 'any', 'unknown'].includes(type ?? 'any')
const isBeyondSafe = (value: number) => Math.abs(value) > Number.MAX_SAFE_INTEGER

/** A long number as it was written, until the schema has said what it is to be. */
class Numeral {
  readonly text: string

  constructor(text: string) {
    this.text = text
  }
}

/**
 * Where the next 16 bytes in a row from the point to the nine start, or -1. Each place is tried from its last byte
 * backwards, so most bytes are never read. It runs for every record, and is faster with literals than with constants.
 */
function longRun(bytes: Buffer, start: number, end: number): number {
  for (let from = start; from + 16 <= end; ) {
    let at = from + 15
    while (at >= from && (bytes[at]! - 0x2e) >>> 0 < 12) at--
    if (at < from) return from
    from = at + 1
  }
  return -1
}

function keepNumerals(_key: string, value: unknown, context?: { source?: string }): unknown {
  return typeof value === 'number' && context!.source!.length >= LONG ? new Numeral(context!.source!) : value
}

/**
 * Parses with each long integer turned into a string that starts with MARK, which is several times as fast as a reviver.
 * Undefined where that cannot be trusted. Digits that were inside a string end it early, and fail the parse.
 */
function parseMarked(text: string): unknown {
  if (text.includes('\\u0000')) return undefined
  try {
    return JSON.parse(text.replace(LONG_INTEGER, '"\\u0000$&"'))
  } catch {
    return undefined
  }
}

/** Gives integers beyond 2^53 as bigints. */
export function parseExactly(text: string): unknown {
  return new Numbers(Expected.of(undefined), { bigint: true, warn() {} }).parse(text, true)
}

/** Parses the JSON of one place in a record, with the numbers that the options and the schema ask for. */
export class Numbers {
  /** The schema has bigints, so small numbers must be converted too. */
  readonly hasBigints: boolean
  /** Some numbers are wanted with all their digits. Otherwise rounding is only reported. */
  readonly isExact: boolean
  readonly #expected: Expected
  readonly #options: NumberOptions
  readonly #path: string[]
  readonly #hasCoercedStrings: boolean
  #hasWarned = false
  /** Whether the value at hand comes from `parseMarked`. */
  #isMarked = false

  constructor(expected: Expected, options: NumberOptions, path: string[] = []) {
    this.#expected = expected
    this.#options = options
    this.#path = path
    this.hasBigints = expected.holds(isBigint)
    this.#hasCoercedStrings = expected.holds(isCoercedString)
    this.isExact = options.bigint === true || this.hasBigints || this.#hasCoercedStrings
  }

  field(name: string): Numbers {
    return new Numbers(this.#expected.at(name), this.#options, [name])
  }

  /** Whether the bytes may hold a number that needs care. Digits in a string may mislead it, which only costs time. */
  mayRound(bytes: Buffer, start: number, end: number): boolean {
    if (this.#hasWarned && !this.isExact) return false
    for (let from = longRun(bytes, start, end); from >= 0; ) {
      let until = from + LONG
      while (until < end && bytes[until]! >= POINT && bytes[until]! <= NINE) until++
      if ((from === start || bytes[from - 1] !== QUOTE) && this.#matters(bytes, from, until)) return true
      from = longRun(bytes, until, end)
    }
    return false
  }

  parse(text: string, mayRound: boolean): unknown {
    if (!mayRound && !this.hasBigints) return JSON.parse(text) as unknown
    this.#isMarked = false
    if (!mayRound || !this.isExact) return this.#settle(JSON.parse(text))
    // The fast path brings single fields, most of which are bare ids.
    if (/^-?[1-9]\d*$/.test(text)) return this.#long(text, this.#expected, [])
    const needsFractions = this.hasBigints || this.#hasCoercedStrings
    const marked = needsFractions ? undefined : parseMarked(text)
    this.#isMarked = typeof marked === 'object'
    return this.#settle(this.#isMarked ? marked : JSON.parse(text, keepNumerals))
  }

  /** Makes the numbers in a parsed value what they are to be, in place. */
  #settle(value: unknown, expected = this.#expected, path: (string | number)[] = []): unknown {
    if (value instanceof Numeral) return this.#long(value.text, expected, path)
    if (this.#isMark(value)) return this.#long(value.slice(1), expected, path)
    if (typeof value === 'number') return this.#short(value, expected, path)
    if (typeof value !== 'object' || value === null || (expected.isNothing && !this.isExact)) return value
    if (path.length === MAX_DEPTH) {
      if (this.isExact) throw new Undecodable(`it is nested more than ${MAX_DEPTH} deep`)
      return value
    }
    const parts = value as Record<string | number, unknown>
    for (const step of Array.isArray(value) ? value.keys() : Object.keys(value)) {
      const part = parts[step]
      if (typeof part !== 'object' && typeof part !== 'number' && !this.#isMark(part)) continue
      path.push(step)
      parts[step] = this.#settle(part, expected.at(step), path)
      path.pop()
    }
    return value
  }

  #isMark(value: unknown): value is string {
    return this.#isMarked && typeof value === 'string' && value.startsWith(MARK)
  }

  /** A long fraction matters only to a string or a bigint. Of whole numbers, times in microseconds are long, but below 2^53. */
  #matters(bytes: Buffer, from: number, until: number): boolean {
    if (this.#hasCoercedStrings) return true
    let point = from
    while (point < until && bytes[point] !== POINT) point++
    if (this.hasBigints && point < until) return true
    return point - from > LONG || (point - from === LONG && bytes[from] === NINE)
  }

  #short(value: number, expected: Expected, path: (string | number)[]): unknown {
    if (isBeyondSafe(value) && this.isExact) return this.hasBigints ? this.#long(String(value), expected, path) : value
    if (isBeyondSafe(value) && !expected.isNothing) this.#warn(path)
    const isWanted = this.hasBigints && Number.isInteger(value) && expected.allows(isBigint)
    return isWanted && !expected.allows(takesNumbers) ? BigInt(value) : value
  }

  #long(text: string, expected: Expected, path: (string | number)[]): unknown {
    const value = Number(text)
    if (this.#hasCoercedStrings && expected.allows(isCoercedString)) return isSame(text, String(value)) ? value : text
    if (!isBeyondSafe(value)) return this.#short(value, expected, path)
    const isWhole = WHOLE.test(text)
    const isForBigint = this.hasBigints && expected.allows(isBigint)
    if (isForBigint && isWhole) return BigInt(text)
    // As text, a fraction fails the schema. As a number, it would pass for a whole one.
    if (isForBigint && !expected.allows(({ type }) => type === 'number')) return integerIn(text) ?? text
    if (!isWhole || expected.isNothing) return value
    const isRoundedOnPurpose = expected.allows(({ type, coerce }) => type === 'number' && coerce === true)
    if (this.#options.bigint && !isRoundedOnPurpose) return BigInt(text)
    this.#warn(path)
    return value
  }

  #warn(path: (string | number)[]): void {
    if (this.#hasWarned) return
    this.#hasWarned = true
    const steps = [
      ...this.#path,
      ...shownPath(
        this.#expected,
        path.map((step) => (typeof step === 'number' ? ANY_KEY : step)),
      ),
    ]
    this.#options.warn(
      `${steps.length === 0 ? 'A record' : `The field ${pathText(steps)}`} holds an integer beyond 2^53, which is rounded. ` +
        'To keep its digits, give the format { bigint: true }, or declare it as z.bigint() or z.coerce.string().',
    )
  }
}

/** A path without the keys that are a record's content. */
export function shownPath(root: Expected, path: readonly (string | number)[]): (string | number)[] {
  let expected = root
  return path.map((step) => {
    const here = expected
    expected = expected.at(step)
    if (here.declares(step)) return step
    if (typeof step === 'string') return here.isUnknown ? nameOrAnyKey(step) : ANY_KEY
    return here.allows(({ type }) => type === 'record' || type === 'map') ? ANY_KEY : step
  })
}

function integerIn(text: string): bigint | undefined {
  const decimal = parseDecimal(text)
  return decimal && rescaled(decimal, 0)
}

/** Whether two numerals stand for one number. Whole ones must also be spelled alike, since they are ids. */
function isSame(text: string, printed: string): boolean {
  if (text === printed || WHOLE.test(text)) return text === printed
  const [a, b] = [parseDecimal(text), parseDecimal(printed)]
  return a !== undefined && b !== undefined && rescaled(a, b.scale) === b.unscaled
}
