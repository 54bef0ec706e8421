import { messageOf } from '../../common/errors.ts'
import type { RegistrySettings } from '../../spec/settings.ts'
import { type Decoder, SchemaNeeded, Undecodable } from './decoder.ts'
import { fetchSchema, type RegisteredSchema } from './registry.ts'

type Compile = (schema: RegisteredSchema) => Decoder

/** Each library is loaded only when a record needs it. */
const KINDS = {
  avro: { type: 'AVRO', load: async (): Promise<Compile> => (await import('./avro.ts')).compileAvro },
  protobuf: { type: 'PROTOBUF', load: async (): Promise<Compile> => (await import('./protobuf.ts')).compileProtobuf },
  jsonSchema: {
    type: 'JSON',
    load: async (): Promise<Compile> => (await import('./json-schema.ts')).compileJsonSchema,
  },
}

const HEADER_BYTES = 5
const MAX_SCHEMAS = 1000

/** The wire format is a zero byte, a schema id of four bytes, and the payload. */
export function schemaIdOf(bytes: Buffer, start: number, end: number): number {
  if (end - start >= HEADER_BYTES && bytes[start] === 0) return bytes.readUInt32BE(start + 1)
  throw new Undecodable("it is not in Confluent's wire format, which starts with a zero byte and a schema id")
}

export function withoutHeader(decode: Decoder): Decoder {
  return (bytes, start, end) => {
    schemaIdOf(bytes, start, end)
    return decode(bytes, start + HEADER_BYTES, end)
  }
}

export function registryDecoder(kind: keyof typeof KINDS, registry: RegistrySettings): Decoder {
  const decoders = new Map<number, Decoder>()
  const load = async (id: number) => {
    const [schema, compile] = await Promise.all([fetchSchema(registry, id), KINDS[kind].load()])
    if (schema.type !== KINDS[kind].type)
      throw new Undecodable(`its schema ${id} is ${schema.type}, not ${KINDS[kind].type}`)
    if (decoders.size === MAX_SCHEMAS) decoders.delete(decoders.keys().next().value!)
    try {
      decoders.set(id, compile(schema))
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
