import { inspect } from 'node:util'
import avsc from 'avsc'
import fc from 'fast-check'
import { expect, it } from 'vitest'
import { unique } from '../../dev/kafka/client.ts'
import { formats } from '../../src/index.ts'
import { exactly } from '../../src/runtime/formats/decoder.ts'
import { parseSchema } from '../../src/runtime/formats/protobuf/schema.ts'
import { codecOf } from '../support/formats.ts'
import { client, jobOnNewTopic, servers } from '../support/kafka/shared.ts'
import { proxyTo, useRegistry } from '../support/registry.ts'
import { usePeer } from './peer.ts'
import { avroCases } from './random-avro.ts'
import { protobufCases } from './random-protobuf.ts'
import { tagged } from './random-values.ts'

const registry = useRegistry()
const python = usePeer()

/** Each schema costs a few requests, and shrinking would cost thousands. */
const RUNS = { numRuns: Number(process.env.SCHEMAS ?? 60), endOnFailure: true }

async function inTurn(items, action) {
  const results = []
  for (const item of items) results.push(await action(item))
  return results
}

/** Has Python register the schema and write the values. */
async function writtenByPython(options, values) {
  const topic = unique('topic')
  await python('open', { url: registry.url, topic, ...options })
  const payloads = await python('write', { values: values.map(({ theirs }) => theirs) })
  const expected = await python('read', { payloads })
  return {
    subject: `${topic}-value`,
    payloads: payloads.map((payload) => Buffer.from(payload, 'base64')),
    /** Python must make of them what it makes of its own. */
    async expectSame(written) {
      expect(await python('read', { payloads: written.map((bytes) => bytes.toString('base64')) })).toEqual(expected)
    },
  }
}

/** Both directions with the better readings, and what the default reading gives is written back unchanged. */
async function expectRoundTrips(peer, values, formatOf, options) {
  const better = codecOf(formatOf({ subject: peer.subject, ...options }), registry.url)
  const ours = values.map((value) => value.ours)
  expect(await inTurn(peer.payloads, better.read)).toEqual(ours)
  await peer.expectSame(await inTurn(ours, better.write))
  const plain = codecOf(formatOf({ subject: peer.subject }), registry.url)
  const read = await inTurn(peer.payloads, plain.read)
  await peer.expectSame(await inTurn(read, plain.write))
  expect([...better.warnings, ...plain.warnings]).toEqual([])
  return read
}

/** What version 0.1.0 gave a job. */
function readByAvsc(schema, payload) {
  const unused = () => {}
  const long = avsc.types.LongType.__with({
    toBuffer: unused,
    fromJSON: unused,
    toJSON: unused,
    isValid: unused,
    compare: unused,
    fromBuffer: (bytes) => exactly(bytes.readBigInt64LE()),
  })
  const typeHook = ({ type }) => (type === 'long' ? long : undefined)
  return avsc.Type.forSchema(schema, { registry: { long }, typeHook }).fromBuffer(payload.subarray(5))
}

it.each([
  ['unions', false],
  ['logical types', true],
])('random Avro with %s goes to and from Python', async (_, hasLogicalTypes) => {
  const property = fc.asyncProperty(avroCases(hasLogicalTypes), async ({ schema, values }) => {
    const peer = await writtenByPython({ kind: 'avro', schema: JSON.stringify(schema) }, values)
    const read = await expectRoundTrips(peer, values, formats.avro, { logicalTypes: true, unions: 'plain' })
    for (const [index, payload] of peer.payloads.entries()) {
      // It lost that key.
      if (payload.includes('__proto__')) continue
      expect(inspect(read[index], { depth: 99 })).toBe(inspect(readByAvsc(schema, payload), { depth: 99 }))
    }
  })
  await fc.assert(property, RUNS)
})

it('random Protobuf goes to and from Python, with its schema as a descriptor and as text', async () => {
  const property = fc.asyncProperty(protobufCases, async ({ schema, message, values }) => {
    const peer = await writtenByPython({ kind: 'protobuf', schema, message }, values)
    await expectRoundTrips(peer, values, (options) => formats.protobuf({ message, ...options }), { logicalTypes: true })

    const { subject } = await registry.register('PROTOBUF', schema)
    const fromText = codecOf(formats.protobuf({ subject, message, logicalTypes: true }), registry.url)
    const ours = values.map((value) => value.ours)
    const written = await inTurn(ours, fromText.write)
    await peer.expectSame(written)
    expect(await inTurn(written, fromText.read)).toEqual(ours)
  })
  await fc.assert(property, RUNS)
})

it("reads descriptors that import others, use an edition's features, or have groups and defaults", async () => {
  const imports = {
    'old.proto': `syntax = "proto2"; package p; message Old { optional int32 n = 1 [default = 7]; optional group G = 2 { optional bool b = 3; } }`,
  }
  const schema = `edition = "2023"; package p; import "old.proto"; option features.message_encoding = DELIMITED;
    message New { Old old = 1; int32 zero = 2; }`
  const peer = await writtenByPython({ kind: 'protobuf', schema, imports, message: 'p.New' }, [
    { theirs: { old: { g: { b: true } }, zero: 0 } },
  ])
  const { read, write } = codecOf(formats.protobuf({ subject: peer.subject }), registry.url)
  expect(await read(peer.payloads[0])).toEqual({ old: { n: 7, g: { b: true } }, zero: 0 })
  await peer.expectSame([await write({ old: { g: { b: true } }, zero: 0 })])
})

it("has the types of google/type as Google's own files declare them", async () => {
  const shapeOf = (type) => ({
    values: type.values && { ...type.values },
    fields: type.fieldsArray
      ?.map((field) => [
        field.id,
        field.name,
        field.resolve().resolvedType?.fullName ?? field.type,
        field.repeated,
        field.partOf?.name,
      ])
      .sort(([a], [b]) => a - b),
    nested: Object.fromEntries((type.nestedArray ?? []).map((nested) => [nested.name, shapeOf(nested)])),
  })
  const typesIn = (text) => shapeOf(parseSchema({ text, references: [] }).root.lookup('google.type'))
  const files = Object.entries(await python('google_types'))
  expect(files.length).toBeGreaterThan(15)
  for (const [name, descriptor] of files)
    expect(typesIn(`syntax = "proto3"; import "${name}";`), name).toEqual(typesIn(descriptor))
})

it('a job reads what Python produces with GUIDs in headers, and Python consumes what it writes', async () => {
  const { url } = await proxyTo(registry)
  const id = 2n ** 63n - 1n
  const price = { type: 'bytes', logicalType: 'decimal', precision: 9, scale: 2 }
  const cases = {
    avro: {
      schema: JSON.stringify({
        type: 'record',
        name: 'Order',
        fields: [
          { name: 'id', type: 'long' },
          { name: 'price', type: price },
        ],
      }),
      value: { id: tagged('int', `${id}`), price: tagged('decimal', '123.45') },
      options: 'logicalTypes: true',
    },
    protobuf: {
      schema:
        'syntax = "proto3"; import "google/protobuf/timestamp.proto"; message A {} message B { int64 id = 1; google.protobuf.Timestamp at = 2; }',
      message: 'B',
      value: { id: `${id}`, at: '2024-02-29T12:00:00.123Z' },
      options: `logicalTypes: true, message: 'B'`,
    },
    jsonSchema: {
      schema: JSON.stringify({
        $schema: 'http://json-schema.org/draft-07/schema#',
        title: 'T',
        properties: { id: { type: 'integer' } },
      }),
      value: { id: tagged('int', `${id}`) },
      options: 'bigint: true',
    },
  }
  const routes = await inTurn(Object.entries(cases), async ([kind, { value, options, ...serde }]) => {
    const [topic, out] = [await client.createTopic(), await client.createTopic()]
    await python('open', { url, kind, topic, inHeader: true, ...serde })
    const expected = await python('produce', { servers, values: [value] })
    const format = `formats.${kind}({ ${options}, schema: ${JSON.stringify(serde.schema)} })`
    const line = `source('${kind.toLowerCase()}', { value: ${format} }).toKafka('${out}', ({ value, headers }) => ({ value, headers }), { value: ${format} })`
    return { kind, topic, out, serde, expected, line }
  })
  const sources = routes.map(({ kind, topic }) => ({
    name: kind.toLowerCase(),
    subscribe: [topic],
    startingOffsets: 'earliest',
  }))
  const { job } = await jobOnNewTopic({
    body: routes.map(({ line }) => line).join('\n'),
    params: { 'schema.registry.url': url },
    spec: { sources },
  })
  expect((await job.catchUp()).code).toBe(0)
  for (const { kind, out, serde, expected } of routes) {
    await python('open', { url, kind, topic: out, ...serde })
    expect(await python('consume', { servers, topic: out, count: 1 })).toEqual(expected)
    expect(expected[0]).toContain(`${id}`)
  }
})
