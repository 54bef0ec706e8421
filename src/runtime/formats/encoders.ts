import { kindOf } from '../../api/checks.ts'
import type { FormatSettings } from '../../api/formats.ts'
import { MillraceError, messageOf } from '../../common/errors.ts'
import { KINDS } from './confluent.ts'
import { SchemaNeeded } from './decoder.ts'
import { checkerOf } from './json.ts'
import { fetchLatest } from './registry.ts'
import { type FormatContext, registryFor } from './select.ts'

/** Text stands for its UTF-8. Gives null for null and undefined. May throw `SchemaNeeded`. */
export type Encoder = (value: unknown, topic: string) => Uint8Array | string | null

const MAX_SUBJECTS = 1000

const unfit = (field: string, reason: string) =>
  new MillraceError('BadRecord', `The ${field} cannot be encoded: ${reason}.`)

function sized(size: number, type: 'number' | 'bigint', write: (bytes: Buffer, value: never) => unknown) {
  return (value: unknown) => {
    if (typeof value !== type) throw new Error(`it is ${kindOf(value)}, not a ${type}`)
    const bytes = Buffer.allocUnsafe(size)
    write(bytes, value as never)
    return bytes
  }
}

function asIs(value: unknown): Uint8Array | string {
  if (typeof value === 'string' || value instanceof Uint8Array) return value
  throw new Error(`it is ${kindOf(value)}, not a string or bytes. Give toKafka a format for it, such as formats.json()`)
}

const PLAIN = {
  string: asIs,
  bytes: asIs,
  integer: sized(4, 'number', (bytes, value: number) => bytes.writeInt32BE(Number(BigInt(value)))),
  long: sized(8, 'bigint', (bytes, value: bigint) => bytes.writeBigInt64BE(value)),
  float: sized(4, 'number', (bytes, value: number) => bytes.writeFloatBE(value)),
  double: sized(8, 'number', (bytes, value: number) => bytes.writeDoubleBE(value)),
}

export function encoderFor(
  format: FormatSettings | undefined,
  field: 'key' | 'value',
  context: FormatContext,
): Encoder {
  const encode = plainEncoder(format ?? { kind: 'bytes' }, field, context)
  return (value, topic) => {
    try {
      return value === null || value === undefined ? null : encode(value, topic)
    } catch (error) {
      throw error instanceof SchemaNeeded ? error : unfit(field, messageOf(error).slice(0, 300))
    }
  }
}

function plainEncoder(
  format: FormatSettings,
  field: string,
  context: FormatContext,
): (value: unknown, topic: string) => Uint8Array | string {
  switch (format.kind) {
    case 'json': {
      // What is written must be readable with the same format.
      const check = format.schema && checkerOf(format.schema)
      return (value) => {
        const text = JSON.stringify(value) as string | undefined
        if (text === undefined) throw new Error(`it is ${kindOf(value)}`)
        check?.(JSON.parse(text))
        return text
      }
    }
    case 'split':
      return (pieces) => (pieces as string[]).join(format.separator)
    case 'avro':
    case 'protobuf':
    case 'jsonSchema':
      return registryEncoder(format, field, context)
    default:
      return PLAIN[format.kind]
  }
}

/** Writes with the subject's latest schema, as it was when the core first needed it. Nothing is registered. */
function registryEncoder(
  format: FormatSettings & { kind: 'avro' | 'protobuf' | 'jsonSchema' },
  field: string,
  context: FormatContext,
) {
  const registry = registryFor(format.kind, format.connection, context)
  const encoders = new Map<string, (value: unknown) => Uint8Array>()
  const load = async (subject: string) => {
    const [schema, kind] = await Promise.all([fetchLatest(registry, subject), KINDS[format.kind]()])
    const header = Buffer.alloc(5)
    header.writeUInt32BE(schema.id, 1)
    try {
      if (schema.type !== kind.type) throw new Error(`it is ${schema.type}, not ${kind.type}`)
      const encode = kind.encoder(schema, format)
      if (encoders.size === MAX_SUBJECTS) encoders.clear()
      encoders.set(subject, (value) => Buffer.concat([header, encode(value)]))
    } catch (error) {
      throw new MillraceError(
        'InvalidJob',
        `The latest schema of the subject ${subject} cannot be used: ${messageOf(error)}`,
      )
    }
  }
  return (value: unknown, topic: string) => {
    const subject = format.subject ?? `${topic}-${field}`
    const encode = encoders.get(subject)
    if (encode === undefined) throw new SchemaNeeded(load(subject))
    return encode(value)
  }
}
