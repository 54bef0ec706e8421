// The messages that stand for a single value. `read` serves `logicalTypes`; `write` always applies.

import type protobuf from 'protobufjs'
import type { Warn } from '../../core/warnings.ts'
import { asDouble, asEntries, asList, asText, eachItem, type Fields, hasFields, isList } from '../exact.ts'
import {
  asDays,
  asDecimal,
  decimalText,
  digitsOf,
  fromSignedBytes,
  instantReader,
  millisecondsOf,
  toSignedBytes,
} from '../logical.ts'
import { ANY_KEY, Misfit, within, wrongKind } from '../misfit.ts'

interface WellKnown {
  /** From the message's fields, whose own messages have been converted. */
  reader(field: string, warn: Warn): (fields: Fields) => unknown
  /** To the message's fields, which are then checked like any others. */
  write(value: unknown): Fields
}

/** The years 1 to 9999, outside which other readers refuse a Timestamp. */
const [FIRST_MS, LAST_MS] = [-62_135_596_800_000, 253_402_300_799_999]
const MAX_DEPTH = 100

const WRAPPER: WellKnown = { reader: () => (fields) => fields.value, write: (value) => ({ value }) }

const BY_NAME: Record<string, WellKnown> = {
  '.google.protobuf.Timestamp': {
    reader(field, warn) {
      const read = instantReader(field, 1_000_000, warn)
      return ({ seconds, nanos }) => read(BigInt(seconds as number) * 1_000_000_000n + BigInt(nanos as number))
    },
    write(value) {
      if (!(value instanceof Date)) throw wrongKind(value, 'a Date')
      const time = millisecondsOf(value)
      if (time < FIRST_MS || time > LAST_MS) throw new Misfit('it is outside the years 1 to 9999')
      const seconds = Math.floor(time / 1000)
      return { seconds, nanos: (time - seconds * 1000) * 1_000_000 }
    },
  },
  '.google.type.Date': {
    reader: () => (fields) =>
      ['year', 'month', 'day'].map((name) => String(fields[name]).padStart(name === 'year' ? 4 : 2, '0')).join('-'),
    write(value) {
      // A part that is zero is left open, as in a birthday without its year.
      const isPartial = typeof value === 'string' && /^(?=0000|.*-00)\d{4}-(0\d|1[0-2])-([0-2]\d|3[01])$/.test(value)
      const text = isPartial ? value : new Date(asDays(value) * 86_400_000).toISOString()
      if (!/^\d{4}-/.test(text)) throw new Misfit('it is outside the years 1 to 9999')
      const [year, month, day] = text.slice(0, 10).split('-').map(Number)
      return { year, month, day }
    },
  },
  '.google.type.Decimal': {
    reader: () => (fields) => fields.value || '0',
    write: (value) => ({ value: decimalText(asDecimal(value)) }),
  },
  '.confluent.type.Decimal': {
    reader: () => (fields) =>
      decimalText({ unscaled: fromSignedBytes(fields.value as Buffer), scale: fields.scale as number }),
    write(value) {
      const { unscaled, scale } = asDecimal(value)
      return { value: toSignedBytes(unscaled), precision: digitsOf(unscaled).length, scale }
    },
  },
}

export function wellKnown({ fullName }: protobuf.Type): WellKnown | undefined {
  return /^\.google\.protobuf\.(Double|Float|U?Int(32|64)|Bool|String|Bytes)Value$/.test(fullName)
    ? WRAPPER
    : BY_NAME[fullName]
}

/** Struct, Value and ListValue hold any JSON. Their fields are named by number, since their names depend on the source. */
export function holdsJson({ fullName }: protobuf.Type): boolean {
  return /^\.google\.protobuf\.(Struct|Value|ListValue)$/.test(fullName)
}

/** The JSON that such a message stands for, from fields whose own messages have been converted. */
export function jsonIn(type: protobuf.Type, fields: Fields): unknown {
  const set = type.fieldsArray.find(({ name }) => fields[name] !== undefined)
  return set === undefined || (type.name === 'Value' && set.id === 1) ? null : fields[set.name]
}

/** Whether a value is the message itself, as it is read without `logicalTypes`, rather than the JSON that it holds. */
export function isSpelledOut(type: protobuf.Type, value: unknown): boolean {
  const [entry, second] = hasFields(value) ? Object.entries(value as Fields) : []
  const field = type.fieldsArray.find(({ name }) => name === entry?.[0])
  if (field === undefined || second !== undefined) return false
  if (type.name === 'Value') return true
  const [content, inner] = [entry![1], field.resolvedType as protobuf.Type]
  const isValue = (item: unknown) => isSpelledOut(inner, item) || (hasFields(item) && asEntries(item).length === 0)
  if (type.name === 'ListValue') return isList(content)
  return hasFields(content) && asEntries(content).every(([, item]) => isValue(item))
}

/** A Struct, Value or ListValue for plain JSON, ready to be encoded. */
export function jsonMessage(type: protobuf.Type, value: unknown, depth = 0): Fields {
  if (depth === MAX_DEPTH) throw new Misfit('it contains itself, or is nested too deeply')
  const field = (id: number) => type.fieldsById[id]!
  const nested = (id: number, item: unknown) => jsonMessage(field(id).resolvedType as protobuf.Type, item, depth + 1)
  const only = (id: number, content: unknown) => ({ [field(id).name]: content })
  if (type.name === 'ListValue') {
    const items: unknown[] = []
    eachItem(asList(value), (item) => items.push(nested(1, item)))
    return only(1, items)
  }
  if (type.name === 'Struct') {
    const entries = asEntries(value)
    try {
      return only(1, Object.fromEntries(entries.map(([key, item]) => [asText(key), nested(1, item)])))
    } catch (error) {
      throw within(ANY_KEY, error)
    }
  }
  if (value === null || value === undefined) return only(1, 0)
  if (typeof value === 'number' || typeof value === 'bigint') return only(2, asDouble(value))
  if (typeof value === 'string') return only(3, asText(value))
  if (typeof value === 'boolean') return only(4, value)
  if (hasFields(value)) return only(5, nested(5, value))
  if (isList(value) && !(value instanceof Uint8Array)) return only(6, nested(6, value))
  throw wrongKind(value, 'a JSON value')
}
