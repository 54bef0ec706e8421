import protobuf from 'protobufjs'
import type { Warn } from '../../core/warnings.ts'
import { exactly } from '../decoder.ts'
import { eachItem, type Fields } from '../exact.ts'
import { ANY_KEY, Misfit, within } from '../misfit.ts'
import { holdsJson, jsonIn, wellKnown } from './well-known.ts'

type Convert = (fields: Fields) => unknown

const CONVERSION = { longs: BigInt, enums: String, defaults: true }

export function messageReader(type: protobuf.Type, logicalTypes: boolean, warn: Warn): (bytes: Buffer) => unknown {
  const convert = logicalTypes ? converterOf(type, type.name, warn, new Map()) : undefined
  return (bytes) => {
    let fields: Fields
    try {
      fields = narrowed(type.toObject(type.decode(bytes), CONVERSION)) as Fields
    } catch (error) {
      // The library's other messages give positions, and the wire types and numbers that it made of the bytes.
      const missing = /^missing required '(.*)'/.exec((error as Error).message)?.[1]
      throw new Misfit(missing ? `the required field ${missing} is missing` : `the bytes are no ${type.name}`)
    }
    return convert ? convert(fields) : fields
  }
}

function narrowed(value: unknown): unknown {
  if (typeof value === 'bigint') return exactly(value)
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return value
  const fields = value as Fields
  for (const name of Object.keys(fields)) fields[name] = narrowed(fields[name])
  return value
}

/** Replaces well-known messages by their values, in place. `place` names the field that holds the message. */
function converterOf(type: protobuf.Type, place: string, warn: Warn, made: Map<protobuf.Type, Convert>): Convert {
  const known = wellKnown(type)?.reader(place, warn) ?? made.get(type)
  if (known) return known
  const isJson = holdsJson(type)
  const convert: Convert = (fields) => {
    for (const [field, inner] of held) {
      const value = fields[field.name]
      try {
        if (value !== null && value !== undefined) fields[field.name] = converted(field, value, inner)
      } catch (error) {
        throw within(field.name, error)
      }
    }
    return isJson ? jsonIn(type, fields) : fields
  }
  // The function is registered before those of its fields, since a type may contain itself.
  made.set(type, convert)
  const held = type.fieldsArray.flatMap((field) =>
    field.resolvedType instanceof protobuf.Type
      ? [[field, converterOf(field.resolvedType, `${type.fullName.slice(1)}.${field.name}`, warn, made)] as const]
      : [],
  )
  return convert
}

function converted({ repeated, map }: protobuf.Field, value: unknown, convert: Convert): unknown {
  if (repeated) {
    const items: unknown[] = []
    eachItem(value as unknown[], (item) => items.push(convert(item as Fields)))
    return items
  }
  if (!map) return convert(value as Fields)
  try {
    return Object.fromEntries(Object.entries(value as Fields).map(([key, item]) => [key, convert(item as Fields)]))
  } catch (error) {
    throw within(ANY_KEY, error)
  }
}
