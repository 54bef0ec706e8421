import { asOptions } from './checks.ts'
import { invalidJob } from './invalid-job.ts'
import type { KafkaRecord } from './record.ts'

/** A zod schema, or any other that implements Standard Schema. */
export interface Schema<Output> {
  readonly '~standard': {
    readonly validate: (value: unknown) => SchemaResult<Output> | Promise<SchemaResult<Output>>
    readonly types?: { readonly output: Output }
  }
}

type SchemaResult<Output> =
  | { readonly value: Output; readonly issues?: undefined }
  | {
      readonly issues: readonly {
        readonly message: string
        readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[]
      }[]
    }

export interface RegistryOptions {
  /** The name of an entry of `spec.connections`. Default: the first schema registry there. */
  connection?: string
  /** For writing. Default: `<topic>-key` or `<topic>-value`. */
  subject?: string
}

const REGISTRY_OPTIONS = ['connection', 'subject']

export type FormatSettings =
  | { kind: 'string' | 'bytes' | 'integer' | 'long' | 'float' | 'double' }
  | { kind: 'split'; separator: string }
  | { kind: 'json'; schema?: Schema<unknown> }
  | ({ kind: 'avro' | 'protobuf' | 'jsonSchema'; validate?: boolean; message?: string } & RegistryOptions)

declare const decoded: unique symbol

/** How bytes become a key or a value. Get one from `formats`. */
export interface Format<Decoded> {
  /** Only carries the type. */
  readonly [decoded]: Decoded
}

/** Makes a key or a value from the whole, undecoded record: Spark's `messageHandler`. */
export type RecordHandler<Decoded> = (record: KafkaRecord<Buffer | null, Buffer | null>) => Decoded

const format = <Decoded>(settings: FormatSettings) => settings as unknown as Format<Decoded | null>

/** Each gives null where Kafka has no key or value. */
export const formats = {
  /** UTF-8. */
  string: () => format<string>({ kind: 'string' }),
  bytes: () => format<Buffer>({ kind: 'bytes' }),
  /** 32 bits, as Java's IntegerSerializer writes them. */
  integer: () => format<number>({ kind: 'integer' }),
  long: () => format<bigint>({ kind: 'long' }),
  float: () => format<number>({ kind: 'float' }),
  double: () => format<number>({ kind: 'double' }),
  /** UTF-8, cut as by `split`. Much faster than that where the pieces repeat. */
  split: (separator: string) => {
    if (typeof separator !== 'string' || separator === '')
      throw invalidJob("formats.split() needs a separator, such as ' '.")
    return format<string[]>({ kind: 'split', separator })
  },
  /** With a schema, each value is checked, and has the schema's output type. */
  json: <Decoded = unknown>(schema?: Schema<Decoded>) => format<Decoded>({ kind: 'json', schema }),
  /** Confluent's wire format, read with the schema that it was written with. */
  avro: <Decoded = unknown>(options: RegistryOptions = {}) =>
    format<Decoded>({ ...asOptions(options, 'formats.avro()', REGISTRY_OPTIONS), kind: 'avro' }),
  /** `message` names the one to write. Default: the schema's first. */
  protobuf: <Decoded = unknown>(options: RegistryOptions & { message?: string } = {}) =>
    format<Decoded>({
      ...asOptions(options, 'formats.protobuf()', [...REGISTRY_OPTIONS, 'message']),
      kind: 'protobuf',
    }),
  /** With `validate`, each value is checked against its schema in the registry. */
  jsonSchema: <Decoded = unknown>(options: RegistryOptions & { validate?: boolean } = {}) =>
    format<Decoded>({
      ...asOptions(options, 'formats.jsonSchema()', [...REGISTRY_OPTIONS, 'validate']),
      kind: 'jsonSchema',
    }),
}
