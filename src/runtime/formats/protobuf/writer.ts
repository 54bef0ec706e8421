// protobufjs makes something of any value: 0 of 'abc', true of 'false', nothing of a Map. This checks each value, and hands
// it only what it writes unchanged.

import protobuf from 'protobufjs'
import {
  asDouble,
  asEntries,
  asFields,
  asInteger,
  asList,
  asSpelled,
  asText,
  eachItem,
  type Fields,
  fieldReader,
  hasFields,
  INT32,
  INT64,
  type IntegerType,
  type Losses,
  UINT32,
  UINT64,
} from '../exact.ts'
import { ANY_KEY, Misfit, tagOf, within, wrongKind } from '../misfit.ts'
import { resolvedType } from './schema.ts'
import { holdsJson, isSpelledOut, jsonMessage, wellKnown } from './well-known.ts'

type Check = (value: unknown) => unknown

/** Readers refuse messages that are nested deeper. */
const MAX_DEPTH = 100
const WHOLE = /^-?\d{1,20}$/
const NUMBER = /^(-?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|NaN|-?Infinity)$/i

const INTEGERS: Record<string, IntegerType> = {
  int32: INT32,
  sint32: INT32,
  sfixed32: INT32,
  uint32: UINT32,
  fixed32: UINT32,
  int64: INT64,
  sint64: INT64,
  sfixed64: INT64,
  uint64: UINT64,
  fixed64: UINT64,
}

/** Makes a check for each message of one schema. */
export class Checks {
  readonly #losses: Losses
  readonly #logicalTypes: boolean
  readonly #messages = new Map<protobuf.Type, Check>()
  #depth = 0

  constructor(losses: Losses, logicalTypes: boolean) {
    this.#losses = losses
    this.#logicalTypes = logicalTypes
  }

  /** A well-known message takes what `logicalTypes` gives, and also its own fields. */
  of(type: protobuf.Type): Check {
    const check = this.#messages.get(type) ?? this.#message(type)
    if (holdsJson(type))
      return (value) => (!this.#logicalTypes && isSpelledOut(type, value) ? check(value) : jsonMessage(type, value))
    if (type.fullName === '.google.protobuf.Any') return (value) => check(this.#packed(type, asFields(value)))
    const known = wellKnown(type)
    return known ? (value) => check(hasFields(value) ? value : known.write(value)) : check
  }

  /** An Any may be given as the message that it holds, with its type's URL in `@type`. */
  #packed(any: protobuf.Type, given: Fields): Fields {
    const { '@type': url, ...fields } = given
    if (typeof url !== 'string') return given
    const found = any.lookup(url.slice(url.lastIndexOf('/') + 1), [protobuf.Type])
    if (found === null) throw new Misfit('its @type names no message of the schema')
    const type = resolvedType(any.root, found.fullName)
    const bare = url.replace(/^\./, '')
    return {
      type_url: bare.includes('/') ? bare : `/${bare}`,
      value: type.encode(this.of(type)(fields) as Fields).finish(),
    }
  }

  #message(type: protobuf.Type): Check {
    const owner = type.fullName.slice(1)
    const checkUnknown = this.#losses.unknownFields(owner, Object.keys(type.fields))
    const check: Check = (value) => {
      const [given, checked]: [Fields, Fields] = [asFields(value), {}]
      if (this.#depth === MAX_DEPTH) throw new Misfit('it contains itself, or is nested too deeply')
      checkUnknown(given)
      this.#depth++
      try {
        for (const checkField of fields) checkField(given, checked)
      } finally {
        this.#depth--
      }
      for (const oneof of type.oneofsArray) checkOneof(oneof, checked)
      return checked
    }
    // The function is registered before those of its fields, since a type may contain itself.
    this.#messages.set(type, check)
    const fields = type.fieldsArray.map((field) => this.#field(field, `${owner}.${field.name}`))
    return check
  }

  #field(field: protobuf.Field, place: string): (given: Fields, checked: Fields) => void {
    const [read, one] = [fieldReader(field.name), this.#single(field, place)]
    const check =
      field instanceof protobuf.MapField ? mapCheck(field.keyType, one) : field.repeated ? listCheck(one) : one
    return (given, checked) => {
      const value = read(given)
      try {
        if (value !== null && value !== undefined) checked[field.name] = check(value)
        else if (field.required) throw new Misfit('it is missing')
      } catch (error) {
        throw within(field.name, error)
      }
    }
  }

  #single({ type, resolvedType: held }: protobuf.Field, place: string): Check {
    if (held instanceof protobuf.Type) return this.of(held)
    if (held) return enumCheck(held)
    if (type === 'float') {
      const asFloat = this.#losses.float(place)
      return (value) => asFloat(numberIn(value))
    }
    if (type === 'double') return (value) => asDouble(numberIn(value))
    if (type === 'string') return asSpelled
    if (type === 'bool') return asBool
    return type === 'bytes' ? asBytes : integerCheck(INTEGERS[type]!)
  }
}

function checkOneof({ name, oneof }: protobuf.OneOf, checked: Fields): void {
  const set = oneof.filter((member) => Object.hasOwn(checked, member))
  if (set.length > 1) throw within(name, new Misfit(`${set.join(' and ')} are set, and a oneof holds only one`))
}

function listCheck(check: Check): Check {
  return (value) => {
    const items: unknown[] = []
    eachItem(asList(value), (item) => items.push(check(item)))
    return items
  }
}

function mapCheck(keyType: string, check: Check): Check {
  const checkKey = (key: string) => {
    if (keyType === 'string') return asText(key)
    const isPlain = keyType === 'bool' ? /^(true|false)$/.test(key) : WHOLE.test(key) && String(BigInt(key)) === key
    if (!isPlain) throw new Misfit(`its key is not of the type ${keyType}`)
    if (keyType !== 'bool') asInteger(BigInt(key), INTEGERS[keyType]!)
    return key
  }
  return (value) => {
    // On the wire a map is a list of messages with a key and a value, and it may be given as that.
    const isListed =
      Array.isArray(value) && value.every((entry) => hasFields(entry) && 'key' in entry && 'value' in entry)
    const entries = asEntries(isListed ? new Map((value as Fields[]).map((entry) => [entry.key, entry.value])) : value)
    try {
      return Object.fromEntries(entries.map(([key, item]) => [checkKey(key), check(item)]))
    } catch (error) {
      throw within(ANY_KEY, error)
    }
  }
}

/** An open enum also takes numbers that it has no name for, which is how they are read. */
function enumCheck(choices: protobuf.Enum): Check {
  const { values, valuesById, fullName } = choices
  const isClosed = (choices as unknown as { _features: Fields })._features.enum_type === 'CLOSED'
  return (value) => {
    if (typeof value === 'string' && Object.hasOwn(values, value)) return values[value]
    const number = typeof value === 'string' ? undefined : Number(asInteger(value, INT32))
    if (number !== undefined && (!isClosed || Object.hasOwn(valuesById, number))) return number
    throw new Misfit(`it is not a value of ${fullName.slice(1)}`)
  }
}

/** Protobuf's JSON form spells numbers as strings, and generated code has 64-bit integers in two halves. */
function integerCheck(type: IntegerType): Check {
  const isWide = type === INT64 || type === UINT64
  return (value) => {
    const whole = asInteger(typeof value === 'string' && WHOLE.test(value) ? BigInt(value) : joined(value, type), type)
    if (!isWide || Number.isSafeInteger(Number(whole))) return Number(whole)
    return { low: Number(BigInt.asIntN(32, BigInt(whole))), high: Number(BigInt.asIntN(32, BigInt(whole) >> 32n)) }
  }
}

function joined(value: unknown, type: IntegerType): unknown {
  if (typeof value !== 'object' || tagOf(value) !== 'Object') return value
  const { low, high, unsigned = type === UINT64 } = value as { low: number; high: number; unsigned?: boolean }
  if (!Number.isInteger(low) || !Number.isInteger(high)) return value
  return (BigInt(unsigned ? high >>> 0 : high | 0) << 32n) + BigInt(low >>> 0)
}

function numberIn(value: unknown): unknown {
  if (typeof value !== 'string' || !NUMBER.test(value)) return value
  if (WHOLE.test(value)) return BigInt(value)
  return /\d/.test(value) && !Number.isFinite(Number(value)) ? value : Number(value)
}

function asBool(value: unknown): boolean {
  if (typeof value === 'boolean' || value === 0 || value === 1) return Boolean(value)
  throw wrongKind(value, 'a boolean')
}

/** As in Protobuf's JSON form, text stands for bytes in base64. */
function asBytes(value: unknown): Uint8Array {
  if (value instanceof Uint8Array) return value
  if (Array.isArray(value) && value.every((byte) => byte === (byte & 0xff))) return Uint8Array.from(value as number[])
  if (typeof value !== 'string') throw wrongKind(value, 'bytes')
  const bytes = Buffer.from(value, 'base64')
  if (bytes.toString('base64url') === value.replace(/=+$/, '').replaceAll('+', '-').replaceAll('/', '_')) return bytes
  throw new Misfit('it is a string that is not base64. Give bytes, such as Buffer.from(text)')
}
