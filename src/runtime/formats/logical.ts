// Decimals, days and instants, between the forms that Avro and Protobuf store and those that jobs see.

import type { Warn } from '../core/warnings.ts'
import { Misfit, wrongKind } from './misfit.ts'

/** The number `unscaled / 10 ** scale`. */
export interface Decimal {
  unscaled: bigint
  scale: number
}

/** An exponent makes a few bytes stand for any number of digits. Postgres allows this many after the point. */
const MAX_SCALE = 16_383
const NUMERAL = /^([-+]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([-+]?\d+))?$/i
const DAY = /^(?:\d{4}|[-+]\d{6})-\d\d-\d\d$/
const DAY_MS = 86_400_000

/** Undefined for text that is no decimal number. */
export function parseDecimal(text: string): Decimal | undefined {
  const [, sign, whole, fraction = '', exponent = 0] = NUMERAL.exec(text) ?? []
  const scale = fraction.length - Number(exponent)
  if (whole === undefined || Math.abs(scale) > MAX_SCALE) return undefined
  return { unscaled: BigInt(`${sign}${whole}${fraction}`), scale }
}

/** A number counts as the digits that JavaScript prints for it. */
export function asDecimal(value: unknown): Decimal {
  if (!['string', 'number', 'bigint'].includes(typeof value)) throw wrongKind(value, 'a decimal')
  const decimal = parseDecimal(String(value))
  if (decimal === undefined) throw new Misfit('it is not a decimal number such as 123.45')
  return decimal
}

/** The digits at another scale, or undefined if some would be lost. */
export function rescaled({ unscaled, scale }: Decimal, wanted: number): bigint | undefined {
  const factor = 10n ** BigInt(Math.abs(wanted - scale))
  if (wanted >= scale) return unscaled * factor
  return unscaled % factor === 0n ? unscaled / factor : undefined
}

export function digitsOf(unscaled: bigint): string {
  return String(unscaled < 0n ? -unscaled : unscaled)
}

export function decimalText(decimal: Decimal): string {
  const { unscaled, scale } = decimal
  if (Math.abs(scale) > MAX_SCALE) throw new Misfit(`its scale is beyond ${MAX_SCALE}`)
  if (scale <= 0) return String(rescaled(decimal, 0))
  const digits = digitsOf(unscaled).padStart(scale + 1, '0')
  return `${unscaled < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`
}

/** Two's complement, with the most significant byte first. */
export function fromSignedBytes(bytes: Buffer): bigint {
  return BigInt.asIntN(bytes.length * 8, BigInt(`0x0${bytes.toString('hex')}`))
}

/** Without `size`, in as few bytes as will do. */
export function toSignedBytes(value: bigint, size?: number): Buffer {
  const magnitude = value < 0n ? ~value : value
  const needed = magnitude === 0n ? 1 : (magnitude.toString(2).length >> 3) + 1
  const length = size ?? needed
  if (needed > length) throw new Misfit(`it does not fit in ${length} bytes`)
  return Buffer.from(
    BigInt.asUintN(length * 8, value)
      .toString(16)
      .padStart(length * 2, '0'),
    'hex',
  )
}

export function millisecondsOf(date: Date): number {
  if (Number.isNaN(date.getTime())) throw new Misfit('it is an invalid Date')
  return date.getTime()
}

function dateAt(milliseconds: number): Date {
  const date = new Date(milliseconds)
  if (Number.isNaN(date.getTime())) throw new Misfit('it is outside the range of a Date. Read it without logicalTypes')
  return date
}

/** Makes Dates from units since 1970. Digits below a millisecond are cut off, with one warning. */
export function instantReader(field: string, unitsPerMs: number, warn: Warn): (units: number | bigint) => Date {
  const divisor = BigInt(unitsPerMs)
  let hasWarned = false
  return (units) => {
    const rest = typeof units === 'number' ? units % unitsPerMs : Number(units % divisor)
    const whole = typeof units === 'number' ? (units - rest) / unitsPerMs : Number(units / divisor)
    if (rest !== 0 && !hasWarned) {
      hasWarned = true
      warn(`${field} has digits below a millisecond, which a Date cannot hold. Read without logicalTypes to keep them.`)
    }
    return dateAt(rest < 0 ? whole - 1 : whole)
  }
}

/** `YYYY-MM-DD`, for days since 1970. */
export function dayText(days: number): string {
  return dateAt(days * DAY_MS)
    .toISOString()
    .slice(0, -'T00:00:00.000Z'.length)
}

/** Days since 1970, from `YYYY-MM-DD` or from a Date at midnight in UTC. */
export function asDays(value: unknown): number {
  if (value instanceof Date) {
    if (millisecondsOf(value) % DAY_MS === 0) return value.getTime() / DAY_MS
    throw new Misfit('it is a Date with a time of day in UTC. Give the day as YYYY-MM-DD')
  }
  const days = typeof value === 'string' && DAY.test(value) ? Date.parse(`${value}T00:00:00Z`) / DAY_MS : Number.NaN
  // Date.parse takes February 30 for a day in March.
  if (Number.isNaN(days) || dayText(days) !== value) throw new Misfit('it is not a day in the form YYYY-MM-DD')
  return days
}
