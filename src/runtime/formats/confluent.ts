import { messageOf } from '../../common/errors.ts'

import { type Decoder, SchemaNeeded, Undecodable } from './decoder.ts'
import { fetchSchema, type RegisteredSchema, type Registry } from './registry.ts'

/** What each kind's file exports. */
interface SchemaKind {
  type: string
  decoder(schema: RegisteredSchema): Decoder
  encoder(schema: RegisteredSchema, options: { message?: string; validate?: boolean }): (value: unknown) => Uint8Array
}

/** Each library is loaded only when a record needs it. */
export const KINDS = {
  avro: (): Promise<SchemaKind> => import('./avro.ts'),
  protobuf: (): Promise<SchemaKind> => import('./protobuf.ts'),
  jsonSchema: (): Promise<SchemaKind> => import('./json-schema.ts'),
}

const HEADER_BYTES = 5
const MAX_SCHEMAS = 1000

/** The wire format is a zero byte, a schema id of four bytes, and the payload. */
function schemaIdOf(bytes: Buffer, start: number, end: number): number {
  if (end - start >= HEADER_BYTES && bytes[start] === 0) return bytes.readUInt32BE(start + 1)
  throw new Undecodable("it is not in Confluent's wire format, which starts with a zero byte and a schema id")
}

export function withoutHeader(decode: Decoder): Decoder {
  return (bytes, start, end) => {
    schemaIdOf(bytes, start, end)
    return decode(bytes, start + HEADER_BYTES, end)
  }
}

export function registryDecoder(kind: keyof typeof KINDS, registry: Registry): Decoder {
  const decoders = new Map<number, Decoder>()
  const load = async (id: number) => {
    const [schema, library] = await Promise.all([fetchSchema(registry, id), KINDS[kind]()])
    if (schema.type !== library.type) throw new Undecodable(`its schema ${id} is ${schema.type}, not ${library.type}`)
    if (decoders.size === MAX_SCHEMAS) decoders.delete(decoders.keys().next().value!)
    try {
      decoders.set(id, library.decoder(schema))
    } catch (error) {
      throw new Undecodable(`its schema ${id} cannot be used: ${messageOf(error)}`)
    }
  }
  return (bytes, start, end) => {
    const id = schemaIdOf(bytes, start, end)
    const decode = decoders.get(id)
    if (decode === undefined) throw new SchemaNeeded(load(id))
    try {
      return decode(bytes, start + HEADER_BYTES, end)
    } catch (error) {
      throw new Undecodable(`it does not fit its schema ${id} (${messageOf(error).slice(0, 200)})`)
    }
  }
}
