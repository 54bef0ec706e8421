import { compileFunction } from 'node:vm'
import type { Warn } from '../../core/warnings.ts'
import { dayText, decimalText, fromSignedBytes, instantReader } from '../logical.ts'
import { ANY_KEY, Misfit, within } from '../misfit.ts'
import type { Input } from './binary.ts'
import type { Classes } from './classes.ts'
import { type AvroType, isWrapped, type Logical, type TypeOf } from './schema.ts'

export type Read = (input: Input) => unknown

interface Options {
  logicalTypes?: boolean
  unions?: 'plain'
  classes: Classes | undefined
  warn: Warn
}

const PRIMITIVES = {
  null: () => null,
  boolean: (input) => input.boolean(),
  int: (input) => input.int(),
  long: (input) => input.long(),
  float: (input) => input.float(),
  double: (input) => input.double(),
  bytes: (input) => input.bytes(),
  string: (input) => input.string(),
} satisfies Record<string, Read>

/** Makes a function for each type of one schema. `field` names the type's place, for warnings. */
export class Readers {
  readonly #options: Options
  readonly #records = new Map<AvroType, Read>()

  constructor(options: Options) {
    this.#options = options
  }

  of(type: AvroType, field: string, read = this.#stored(type, field)): Read {
    if (!type.logical || !this.#options.logicalTypes) return read
    const convert = logicalReader(type.logical, field, this.#options.warn)
    return (input) => convert(read(input) as never)
  }

  #stored(type: AvroType, field: string): Read {
    switch (type.kind) {
      case 'fixed':
        return (input) => input.bytes(type.size)
      case 'enum':
        return (input) => chosen(type.symbols, input, 'enum')
      case 'array':
        return arrayReader(this.of(type.items, field))
      case 'map':
        return mapReader(this.of(type.items, field))
      case 'union':
        return this.#union(type, field)
      case 'record':
        return this.#records.get(type) ?? this.#record(type)
      default:
        return PRIMITIVES[type.kind]
    }
  }

  #union(type: TypeOf<'union'>, field: string): Read {
    const { unions, classes } = this.#options
    const wraps = unions !== 'plain' && isWrapped(type)
    const branches = type.branches.map((branch): Read => {
      const read = this.of(branch, field)
      if (!wraps || branch.kind === 'null') return read
      const wrap = classes?.wrapper(branch) ?? ((value: unknown) => ({ [branch.name]: value }))
      return (input) => wrap(read(input))
    })
    return (input) => chosen(branches, input, 'union')(input)
  }

  /** Written out as source, so that V8 sees one shape of object for each record type. */
  #record(type: TypeOf<'record'>): Read {
    // A record may contain itself, so its fields get this stand-in until the function exists.
    this.#records.set(type, (input) => read(input))
    const names = type.fields.map(({ name }) => name)
    const Class = names.includes('__proto__') ? undefined : this.#options.classes?.record(type)
    const values = names.map((_, index) => `value${index}`)
    // In a literal, only the computed form of __proto__ makes a field.
    const keys = names.map((name) => (name === '__proto__' ? "['__proto__']" : JSON.stringify(name)))
    const source = `return (input) => {
      let at = 0
      try {
        ${values.map((value, index) => `at = ${index}; const ${value} = reads[${index}](input)`).join('\n')}
        return ${Class ? `new Class(${values.join()})` : `{ ${keys.map((key, index) => `${key}: ${values[index]}`).join()} }`}
      } catch (error) {
        throw within(names[at], error)
      }
    }`
    const reads = type.fields.map((field) => this.of(field.type, `${type.name}.${field.name}`))
    const scope = { reads, names, Class, within }
    const read = (compileFunction(source, Object.keys(scope)) as (...all: unknown[]) => Read)(...Object.values(scope))
    this.#records.set(type, read)
    return read
  }
}

function chosen<Choice>(choices: readonly Choice[], input: Input, kind: string): Choice {
  const choice = choices[input.int()]
  if (choice === undefined) throw new Misfit(`its index is outside the ${kind}`)
  return choice
}

function arrayReader(read: Read): Read {
  return (input) => {
    const items: unknown[] = []
    try {
      for (let count = input.block(); count > 0; count = input.block()) while (count-- > 0) items.push(read(input))
    } catch (error) {
      throw within(items.length, error)
    }
    return items
  }
}

function mapReader(read: Read): Read {
  return (input) => {
    const entries: [string, unknown][] = []
    try {
      for (let count = input.block(); count > 0; count = input.block())
        while (count-- > 0) entries.push([input.string(), read(input)])
    } catch (error) {
      throw within(ANY_KEY, error)
    }
    // Assigning the key __proto__ would lose it.
    return Object.fromEntries(entries)
  }
}

function logicalReader(logical: Logical, field: string, warn: Warn): (stored: never) => unknown {
  if (logical.kind === 'date') return dayText
  if (logical.kind === 'timestamp') return instantReader(field, logical.unitsPerMs, warn)
  return (bytes: Buffer) => decimalText({ unscaled: fromSignedBytes(bytes), scale: logical.scale })
}
