import avsc from 'avsc'
import { copyOf, type Decoder, exactly } from './decoder.ts'
import type { RegisteredSchema } from './registry.ts'

const exactLong = () =>
  avsc.types.LongType.__with({
    fromBuffer: (bytes: Buffer) => exactly(bytes.readBigInt64LE()),
    toBuffer: (value: number | bigint) => Buffer.from(BigInt64Array.of(BigInt(value)).buffer),
    fromJSON: (value: number) => value,
    toJSON: Number,
    isValid: (value: unknown) => typeof value === 'bigint' || Number.isSafeInteger(value),
    compare: (a: number | bigint, b: number | bigint) => Number(a > b) - Number(a < b),
  }) as avsc.Type

export const type = 'AVRO'

export function decoder(schema: RegisteredSchema): Decoder {
  const avro = compile(schema, withoutDefaults)
  // Confluent's serializer writes a bare byte array as it is, without Avro's length.
  if (avro.typeName === 'bytes') return copyOf
  return (bytes, start, end) => avro.fromBuffer(bytes.subarray(start, end)) as unknown
}

export function encoder(schema: RegisteredSchema): (value: unknown) => Uint8Array {
  let avro: avsc.Type
  try {
    avro = compile(schema)
  } catch {
    avro = compile(schema, withoutDefaults)
  }
  return (value) => (avro.typeName === 'bytes' && value instanceof Uint8Array ? value : avro.toBuffer(value))
}

function compile({ text, references }: RegisteredSchema, reviver?: typeof withoutDefaults): avsc.Type {
  // Types that the references define are found by name in this shared table.
  const registry = { long: exactLong() }
  const isLong = (schema: avsc.Schema) => (schema as { type?: unknown }).type === 'long'
  const options = { registry, typeHook: (schema: avsc.Schema) => (isLong(schema) ? registry.long : undefined) }
  const parse = (source: string) =>
    avsc.Type.forSchema(JSON.parse(source, reviver) as avsc.Schema, options as Partial<avsc.ForSchemaOptions>)
  for (const reference of references) parse(reference.text)
  return parse(text)
}

/** Registries hold schemas whose defaults do not fit their types. Reading with the writer's schema never uses them. */
function withoutDefaults(key: string, value: unknown): unknown {
  return key === 'default' ? undefined : value
}
