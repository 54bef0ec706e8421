import avsc from 'avsc'
import { exactly } from '../decoder.ts'
import type { SchemaText } from '../registry.ts'
import type { AvroType } from './schema.ts'

type RecordClass = new (...fields: unknown[]) => object

/**
 * Without options, jobs get records and wrapped unions as instances of avsc's classes. They may rely on a class's name
 * to tell types apart, on its methods, and on how it prints. That is all that avsc is used for: its own reader and writer
 * refuse names that other clients accept, lose the key `__proto__`, and quote values in their errors.
 */
export interface Classes {
  record(type: AvroType): RecordClass | undefined
  wrapper(type: AvroType): (value: unknown) => unknown
}

const exactLong = () =>
  avsc.types.LongType.__with({
    fromBuffer: (bytes: Buffer) => exactly(bytes.readBigInt64LE()),
    toBuffer: (value: number | bigint) => Buffer.from(BigInt64Array.of(BigInt(value)).buffer),
    fromJSON: (value: number) => value,
    toJSON: Number,
    isValid: (value: unknown) => typeof value === 'bigint' || Number.isSafeInteger(value),
    compare: (a: number | bigint, b: number | bigint) => Number(a > b) - Number(a < b),
  }) as avsc.Type

/** Undefined for a schema that avsc refuses, whose values are then plain objects. */
export function classesOf({ text, references }: SchemaText): Classes | undefined {
  const registry: Record<string, avsc.Type> = { long: exactLong() }
  const typeHook = (schema: avsc.Schema) => ((schema as { type?: unknown }).type === 'long' ? registry.long : undefined)
  const withoutDefaults = (key: string, value: unknown) => (key === 'default' ? undefined : value)
  const parse = (schema: unknown) =>
    avsc.Type.forSchema(schema as avsc.Schema, { registry, typeHook } as Partial<avsc.ForSchemaOptions>)
  try {
    for (const each of [...references, { text }]) parse(JSON.parse(each.text, withoutDefaults))
  } catch {
    return undefined
  }
  return {
    record: ({ name }) => (registry[name] as { recordConstructor?: RecordClass } | undefined)?.recordConstructor,
    wrapper({ name, kind }) {
      // A wrapper knows only its type's name, so any content will do for a type that has none of its own.
      const type =
        registry[name] ?? parse({ type: kind, items: 'null', values: 'null', fields: [], symbols: ['A'], size: 0 })
      return (value) => type.wrap(value) as unknown
    },
  }
}
