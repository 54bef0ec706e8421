import {
  asDouble,
  asEntries,
  asFields,
  asInteger,
  asList,
  asLong,
  asText,
  eachItem,
  fieldReader,
  INT32,
  type Losses,
} from '../exact.ts'
import { asDays, asDecimal, digitsOf, millisecondsOf, rescaled, toSignedBytes } from '../logical.ts'
import { ANY_KEY, Misfit, within, wrongKind } from '../misfit.ts'
import type { AvroField, AvroType, TypeOf } from './schema.ts'
import { unionWriter, type Write, writeFirstFit } from './unions.ts'

const PRIMITIVES = {
  null(value) {
    if (value !== null && value !== undefined) throw wrongKind(value, 'null')
  },
  boolean(value, output) {
    if (typeof value !== 'boolean') throw wrongKind(value, 'a boolean')
    output.boolean(value)
  },
  int: (value, output) => output.long(asInteger(value, INT32)),
  long: (value, output) => output.long(asLong(value)),
  double: (value, output) => output.double(asDouble(value)),
  string: (value, output) => output.string(asText(value)),
  bytes(value, output) {
    output.long(asBytes(value).length)
    output.raw(value as Uint8Array)
  },
} satisfies Record<string, Write>

/** Makes a function for each type of one schema. `field` names the type's place, for warnings. */
export class Writers {
  readonly #losses: Losses
  readonly #hasPlainUnions: boolean
  readonly #records = new Map<AvroType, Write>()

  constructor(losses: Losses, hasPlainUnions: boolean) {
    this.#losses = losses
    this.#hasPlainUnions = hasPlainUnions
  }

  /** A logical type takes what `logicalTypes` gives, and also its stored form. */
  of(type: AvroType, field: string, write = this.#stored(type, field)): Write {
    return type.logical ? (value, output) => write(toStored(type, value), output) : write
  }

  #stored(type: AvroType, field: string): Write {
    switch (type.kind) {
      case 'float': {
        const asFloat = this.#losses.float(field)
        return (value, output) => output.float(asFloat(value))
      }
      case 'fixed':
        return (value, output) => output.raw(asBytes(value, type.size))
      case 'enum':
        return enumWriter(type)
      case 'array':
        return arrayWriter(this.of(type.items, field))
      case 'map':
        return mapWriter(this.of(type.items, field))
      case 'union': {
        const writes = type.branches.map((branch) => this.of(branch, field))
        return unionWriter(type, writes, this.#losses, this.#hasPlainUnions)
      }
      case 'record':
        return this.#records.get(type) ?? this.#record(type)
      default:
        return PRIMITIVES[type.kind]
    }
  }

  #record(type: TypeOf<'record'>): Write {
    const names = type.fields.map(({ name }) => name)
    const checkUnknown = this.#losses.unknownFields(type.name, names)
    const readers = names.map(fieldReader)
    const write: Write = (value, output) => {
      const fields = asFields(value)
      checkUnknown(fields)
      let index = 0
      try {
        for (; index < writes.length; index++) writes[index]!(readers[index]!(fields), output)
      } catch (error) {
        throw within(names[index]!, error)
      }
    }
    // The function is registered before those of its fields, since a type may contain itself.
    this.#records.set(type, write)
    const writes = type.fields.map((field) => withDefault(field, this.of(field.type, `${type.name}.${field.name}`)))
    return write
  }
}

export function asBytes(value: unknown, size?: number): Uint8Array {
  if (!(value instanceof Uint8Array)) throw wrongKind(value, 'bytes')
  if (size !== undefined && value.length !== size) throw new Misfit(`it does not have ${size} bytes`)
  return value
}

function enumWriter({ name, symbols }: TypeOf<'enum'>): Write {
  const indexes = new Map<unknown, number>(symbols.map((symbol, index) => [symbol, index]))
  return (value, output) => {
    const index = indexes.get(value)
    if (index !== undefined) return output.long(index)
    throw typeof value === 'string' ? new Misfit(`it is not a symbol of ${name}`) : wrongKind(value, 'a string')
  }
}

function arrayWriter(write: Write): Write {
  return (value, output) => {
    const items = asList(value)
    if (items.length > 0) output.long(items.length)
    eachItem(items, (item) => write(item, output))
    output.long(0)
  }
}

function mapWriter(write: Write): Write {
  return (value, output) => {
    const entries = asEntries(value)
    if (entries.length > 0) output.long(entries.length)
    try {
      for (const [key, item] of entries) {
        output.string(asText(key))
        write(item, output)
      }
    } catch (error) {
      throw within(ANY_KEY, error)
    }
    output.long(0)
  }
}

function toStored(type: AvroType, value: unknown): unknown {
  const logical = type.logical!
  if (logical.kind === 'date') return typeof value === 'string' || value instanceof Date ? asDays(value) : value
  if (logical.kind === 'timestamp') {
    if (value instanceof Date) return BigInt(millisecondsOf(value)) * BigInt(logical.unitsPerMs)
    if (typeof value === 'number' || typeof value === 'bigint') return value
    throw wrongKind(value, 'a Date')
  }
  if (value instanceof Uint8Array) return value
  const unscaled = rescaled(asDecimal(value), logical.scale)
  if (unscaled === undefined) throw new Misfit(`it has more than ${logical.scale} digits after the point`)
  if (digitsOf(unscaled).length > logical.precision)
    throw new Misfit(`it has more than ${logical.precision - logical.scale} digits before the point`)
  return toSignedBytes(unscaled, type.kind === 'fixed' ? type.size : undefined)
}

function withDefault(field: AvroField, write: Write): Write {
  if (field.default === undefined) return write
  const writeDefault = defaultWriter(field.type)
  return (value, output) => {
    if (value !== undefined) return write(value, output)
    try {
      writeDefault(field.default, output)
    } catch {
      throw new Misfit('it is missing, and its default does not fit its type')
    }
  }
}

/** A default is JSON, which spells bytes as text, and stands for the first branch of a union that it fits. */
function defaultWriter(type: AvroType): Write {
  return (json, output) => {
    switch (type.kind) {
      case 'record':
        for (const { name, type: inner, default: own } of type.fields)
          defaultWriter(inner)(Object.hasOwn(asFields(json), name) ? asFields(json)[name] : own, output)
        return
      case 'union':
        return writeFirstFit(
          type.branches.map((branch, index) => ({ index, write: defaultWriter(branch), value: json })),
          output,
        )
      case 'array':
        return arrayWriter(defaultWriter(type.items))(json, output)
      case 'map':
        return mapWriter(defaultWriter(type.items))(json, output)
      case 'enum':
        return enumWriter(type)(json, output)
      case 'float':
      case 'double':
        return output[type.kind](typeof json === 'bigint' ? Number(json) : asDouble(json))
      case 'fixed':
        return output.raw(asBytes(Buffer.from(asText(json), 'latin1'), type.size))
      default:
        return PRIMITIVES[type.kind](type.kind === 'bytes' ? Buffer.from(asText(json), 'latin1') : json, output)
    }
  }
}
