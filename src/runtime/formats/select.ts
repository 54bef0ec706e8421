import type { FormatSettings } from '../../api/formats.ts'
import { invalidJob } from '../../api/invalid-job.ts'
import type { KafkaProperties } from '../../spec/client/properties.ts'
import type { ConnectionSpec } from '../../spec/connections.ts'
import { findConnection } from '../connections/find.ts'
import { registryDecoder, withoutHeader } from './confluent.ts'
import { type Decoder, textOf } from './decoder.ts'
import { fastJson } from './fast/json-reader.ts'
import { fastSplit } from './fast/split.ts'
import { checkedJson, checkerOf, decodeJson } from './json.ts'
import { PRIMITIVES } from './primitives.ts'
import type { Registry } from './registry.ts'

export interface FormatContext {
  kafka: KafkaProperties
  connections: readonly ConnectionSpec[]
}

export function decoderFor(format: FormatSettings, context: FormatContext): Decoder {
  switch (format.kind) {
    case 'json':
      if (format.schema === undefined) return decodeJson
      if ('~standard' in Object(format.schema))
        return fastJson(format.schema, checkedJson(format.schema), checkerOf(format.schema))
      throw invalidJob('formats.json() takes a zod schema, or another that implements Standard Schema.')
    case 'split':
      return fastSplit(format.separator, (bytes, start, end) => textOf(bytes, start, end).split(format.separator))
    case 'jsonSchema':
    case 'avro':
    case 'protobuf':
      if (format.kind === 'jsonSchema' && !format.validate) return withoutHeader(decodeJson)
      return registryDecoder(format.kind, registryFor(format.kind, format.connection, context))
    default:
      return PRIMITIVES[format.kind]
  }
}

export function registryFor(
  kind: string,
  connection: string | undefined,
  { kafka, connections }: FormatContext,
): Registry {
  const registries = connections.flatMap(({ name, schemaRegistry }) =>
    schemaRegistry ? findConnection(connections, 'schemaRegistry', name) : [],
  )
  const url = kafka['schema.registry.url']
  const [username, password] = kafka['basic.auth.user.info']?.split(/:(.*)/) ?? []
  // A connection with the property's URL supplies the login for it.
  const byProperty =
    url === undefined ? undefined : (registries.find((known) => known.url === url) ?? { url, username, password })
  const registry =
    connection === undefined ? (byProperty ?? registries[0]) : registries.find(({ name }) => name === connection)
  if (registry !== undefined) return registry
  throw invalidJob(
    `The ${kind} format needs a schema registry${connection === undefined ? '' : ` named "${connection}"`}. Add one to spec.connections.`,
  )
}
