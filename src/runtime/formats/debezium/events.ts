// Debezium's change events, from JSON with or without its schema, or from Avro. Each record says by its first byte which.

import type { Change, DebeziumOptions } from '../../../api/changes.ts'
import { invalidJob } from '../../../api/checks.ts'
import type { Warn } from '../../core/warnings.ts'
import { registryDecoder } from '../confluent.ts'
import { type Decoder, Undecodable } from '../decoder.ts'
import type { Fields } from '../exact.ts'
import { jsonDecoder, numbersFor } from '../json/reader.ts'
import { Misfit, reasonOf } from '../misfit.ts'
import type { Registry, SchemaText } from '../registry.ts'
import { type ConnectType, type Convert, converterOf, fieldOf, placeholderTest, typeNamed } from './types.ts'

type ToChange = (payload: unknown) => Change | null

const OPS: Record<string, Change['op']> = { r: 'read', c: 'create', u: 'update', d: 'delete', t: 'truncate' }
const PLACEHOLDER = '__debezium_unavailable_value'
const MAX_SCHEMAS = 100
const NO_EVENT =
  'it is no change event, which has op, before and after. Read it with formats.json() if a transform such as ExtractNewRecordState has flattened it'

/** `registry` is asked for at the first record in Avro, so a job that reads JSON needs none. */
export function debeziumDecoder(options: DebeziumOptions, warn: Warn, registry: () => Registry): Decoder {
  const isUnchanged = placeholderTest(options.placeholder ?? PLACEHOLDER)
  const parse = jsonDecoder(numbersFor(undefined, { bigint: true, warn }))
  const typed = (envelope: ConnectType) => changeMaker(columnsIn(envelope), true, isUnchanged)
  const untyped = changeMaker(declaredColumns(options), false, isUnchanged)
  const avro = registryDecoder({ kind: 'avro', unions: 'plain', warn }, registry, (schema, decode) => {
    const toChange = typed(fromAvro(schema))
    return (bytes, start, end) => toChange(decode(bytes, start, end))
  })
  const bySchema = new Map<string, ToChange>()
  /** The schema is most of each record, and seldom changes. */
  let last: { start: Buffer; toChange: ToChange } | undefined
  const json: Decoder = (bytes, start, end) => {
    const until = start + (last?.start.length ?? Infinity)
    if (until < end && bytes[end - 1] === 0x7d && last!.start.compare(bytes, start, until) === 0)
      return last!.toChange(parse(bytes, until, end - 1))
    const value = parse(bytes, start, end) as Fields | null
    if (typeof value !== 'object' || value === null || !('payload' in value)) return untyped(value)
    if (!value.schema) return untyped(value.payload)
    const text = JSON.stringify(value.schema)
    if (bySchema.size === MAX_SCHEMAS) bySchema.clear()
    const toChange = bySchema.get(text) ?? bySchema.set(text, typed(value.schema as ConnectType)).get(text)!
    if (Object.keys(value).length === 2) last = { start: Buffer.from(`{"schema":${text},"payload":`), toChange }
    return toChange(value.payload)
  }
  return (bytes, start, end) => {
    if (bytes[start]! <= 1 && end > start) return avro(bytes, start, end)
    try {
      return json(bytes, start, end)
    } catch (error) {
      throw error instanceof Undecodable ? error : new Undecodable(reasonOf(error))
    }
  }
}

function declaredColumns({ columns = {} }: DebeziumOptions): Map<string, Convert> {
  return new Map(
    Object.entries(columns).map(([name, text]) => {
      const type = typeNamed(String(text))
      if (type) return [name, converterOf(type)]
      throw invalidJob(
        `formats.debezium() does not know the type of the column "${name}". It takes decimal, decimal(SCALE), bytes, string, date, time-millis, time-micros, and timestamp-millis, -micros and -nanos, each also with [].`,
      )
    }),
  )
}

function columnsIn({ fields = [] }: ConnectType): Map<string, Convert> {
  const columns = fields.find(({ field }) => field === 'after')?.fields ?? []
  return new Map(columns.map((column) => [column.field, converterOf(column)]))
}

function changeMaker(
  columns: Map<string, Convert>,
  hasSchema: boolean,
  isUnchanged: (value: unknown) => boolean,
): ToChange {
  const rowOf = (given: unknown, unchanged: string[] | undefined): Fields | null => {
    if (given === null || given === undefined) return null
    if (typeof given !== 'object') throw new Misfit('it is not a row. Events of MongoDB are not understood')
    const row: [string, unknown][] = []
    for (const [name, value] of Object.entries(given)) {
      const convert = columns.get(name)
      if (unchanged && isUnchanged(value)) unchanged.push(name)
      else row.push([name, convert ? fieldOf(given, name, convert) : value])
    }
    return Object.fromEntries(row)
  }
  return (payload) => {
    if (payload === null) return null
    const { op, source } = payload as Fields
    if (typeof op !== 'string' || !Object.hasOwn(OPS, op)) throw new Misfit(NO_EVENT)
    const missing: string[] = []
    const before = fieldOf(payload, 'before', (row) => rowOf(row, [])) as Fields | null
    // A snapshot leaves nothing out, so what looks like the placeholder there is a value.
    const after = fieldOf(payload, 'after', (row) => rowOf(row, op === 'r' ? undefined : missing)) as Fields | null
    if (op !== 't' && (op === 'd' ? before : after) === null)
      throw new Misfit('it lacks its row. Give the table a primary key, or REPLICA IDENTITY FULL')
    const undecoded = hasSchema ? [] : Object.keys(after ?? before ?? {}).filter((name) => !columns.has(name))
    return { op: OPS[op], before, after, source, unchanged: missing, undecoded } as Change
  }
}

/** Connect's converters note each type's name and parameters in the Avro schema. */
function fromAvro({ text, references }: SchemaText): ConnectType {
  const named = new Map<string, ConnectType>()
  const typeOf = (schema: unknown, namespace: string): ConnectType => {
    if (Array.isArray(schema)) return typeOf(schema.find((branch) => branch !== 'null') ?? 'null', namespace)
    if (typeof schema === 'string')
      return named.get(schema) ?? named.get(`${namespace}.${schema}`) ?? { type: schema === 'long' ? 'int64' : schema }
    const avro = schema as AvroSchema
    const own = { name: avro['connect.name'], parameters: avro['connect.parameters'] }
    if (avro.type === 'array') return { ...own, type: 'array', items: typeOf(avro.items, namespace) }
    if (avro.type === 'map') return { ...own, type: 'map', values: typeOf(avro.values, namespace) }
    if (avro.type !== 'record') return { ...typeOf(avro.type, namespace), ...own }
    const full = avro.name.includes('.') ? avro.name : `${avro.namespace ?? namespace}.${avro.name}`
    const inner = full.slice(0, full.lastIndexOf('.'))
    const fields = avro.fields.map(({ name, type }) => ({ ...typeOf(type, inner), field: name }))
    return named.set(full, { ...own, type: 'struct', fields }).get(full)!
  }
  for (const reference of references) typeOf(JSON.parse(reference.text), '')
  return typeOf(JSON.parse(text), '')
}

interface AvroSchema {
  type: unknown
  name: string
  namespace?: string
  items?: unknown
  values?: unknown
  fields: { name: string; type: unknown }[]
  'connect.name'?: string
  'connect.parameters'?: Record<string, string>
}
