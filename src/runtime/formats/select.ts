import { invalidJob } from '../../api/checks.ts'
import type { FormatSettings } from '../../api/formats.ts'
import type { KafkaProperties } from '../../spec/client/properties.ts'
import type { ConnectionSpec } from '../../spec/connections.ts'
import { findConnection } from '../connections/find.ts'
import { processWarnings, type Warn } from '../core/warnings.ts'
import { registryDecoder, withoutHeader } from './confluent.ts'
import { debeziumDecoder } from './debezium/events.ts'
import { copyOf, type Decoder, textOf, Undecodable } from './decoder.ts'
import { fastJson } from './fast/json-reader.ts'
import { fastSplit } from './fast/split.ts'
import { checkedJson, checkerOf, jsonDecoder, numbersFor } from './json/reader.ts'
import type { Registry } from './registry.ts'

export interface FormatContext {
  kafka: KafkaProperties
  connections: readonly ConnectionSpec[]
  /** Default: warnings of this process, as a script expects them. */
  warn?: Warn
}

const sized =
  (size: number, name: string, read: (bytes: Buffer, start: number) => unknown): Decoder =>
  (bytes, start, end) => {
    if (end - start !== size) throw new Undecodable(`it has ${end - start} bytes, and ${name} has ${size}`)
    return read(bytes, start)
  }

/** Numbers are big-endian, as Java's serializers write them. */
const PRIMITIVES = {
  string: textOf,
  bytes: copyOf,
  integer: sized(4, 'an integer', (bytes, start) => bytes.readInt32BE(start)),
  long: sized(8, 'a long', (bytes, start) => bytes.readBigInt64BE(start)),
  float: sized(4, 'a float', (bytes, start) => bytes.readFloatBE(start)),
  double: sized(8, 'a double', (bytes, start) => bytes.readDoubleBE(start)),
} satisfies Record<string, Decoder>

export const warnOf = (context: FormatContext) => context.warn ?? processWarnings()

export function decoderFor(format: FormatSettings, context: FormatContext): Decoder {
  const warn = warnOf(context)
  switch (format.kind) {
    case 'json': {
      const { schema, bigint } = format
      const numbers = numbersFor(schema, { bigint, warn })
      return schema ? fastJson(schema, checkedJson(schema, numbers), checkerOf(schema), numbers) : jsonDecoder(numbers)
    }
    case 'split':
      return fastSplit(format.separator, (bytes, start, end) => textOf(bytes, start, end).split(format.separator))
    case 'debezium':
      return debeziumDecoder(format, warn, () => registryFor(format, context)())
    case 'jsonSchema':
    case 'avro':
    case 'protobuf':
      if (format.kind === 'jsonSchema' && !format.validate)
        return withoutHeader(decoderFor({ kind: 'json', bigint: format.bigint }, context))
      return registryDecoder({ ...format, warn }, registryFor(format, context))
    default:
      return PRIMITIVES[format.kind]
  }
}

/** Throws at once if there is none. The function that it returns reads the login anew each time. */
export function registryFor(
  { kind, connection }: { kind: string; connection?: string },
  { kafka, connections }: FormatContext,
): () => Registry {
  const registries = connections.filter(({ schemaRegistry }) => schemaRegistry)
  const url = connection === undefined ? kafka['schema.registry.url'] : undefined
  // A connection with one of the property's URLs supplies the login for them.
  const found = registries.find(({ name, schemaRegistry }) =>
    url === undefined ? (connection ?? name) === name : url.split(',').includes(schemaRegistry!.url),
  )
  if (found) {
    return () => {
      const registry = findConnection(connections, 'schemaRegistry', found.name)
      return { ...registry, url: url ?? registry.url }
    }
  }
  if (url !== undefined) return () => ({ url, ...loginOf(kafka) })
  throw invalidJob(
    `The ${kind} format needs a schema registry${connection === undefined ? '' : ` named "${connection}"`}. Add one to spec.connections.`,
  )
}

function loginOf(kafka: KafkaProperties): Omit<Registry, 'url'> {
  const [username, password] = kafka['basic.auth.user.info']?.split(/:(.*)/) ?? []
  const token = kafka['bearer.auth.token']
  if (!token) return { username, password }
  const [cluster, pool] = [kafka['bearer.auth.logical.cluster'], kafka['bearer.auth.identity.pool.id']]
  return {
    headers: {
      authorization: `Bearer ${token}`,
      ...(cluster && { 'target-sr-cluster': cluster }),
      ...(pool && { 'confluent-identity-pool-id': pool }),
    },
  }
}
