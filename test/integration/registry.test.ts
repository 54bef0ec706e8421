import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { unique } from '../../dev/kafka/client.ts'
import { formats } from '../../src/index.ts'
import { readRanges } from '../../src/runtime/connectors/kafka/read-ranges.ts'
import { Undecodable } from '../../src/runtime/formats/decoder.ts'
import { resolveClient } from '../../src/spec/client/resolve.ts'
import { codecOf, framed } from '../support/formats.ts'
import { numbers } from '../support/job.ts'
import { client, jobOnNewTopic, servers } from '../support/kafka/shared.ts'
import { DRAFT_7, guidOf, proxyTo, useRegistry } from '../support/registry.ts'

const registry = useRegistry()

const STRATEGIES = 'io.confluent.kafka.serializers.subject'
const recordNamed = (name, type = 'int') => ({ type: 'record', name, namespace: 'acme', fields: [{ name: 'n', type }] })
const newName = () => unique('R').replace('-', '_')
const versionsOf = (subject) => registry.call('GET', `subjects/${subject}/versions`)

/** With properties as a manifest has them, all of which must have an effect. */
function codecWith(format, params = {}) {
  const all = { 'bootstrap.servers': servers, 'schema.registry.url': registry.url, ...params }
  const { value, problems } = resolveClient([{ kafka: { params: all }, path: [] }], { directory: '.' })
  expect(problems).toBeUndefined()
  expect(value.warnings.filter(({ message }) => !message.includes('holds a secret'))).toEqual([])
  return codecOf(format, undefined, value.properties)
}

describe("a format's own schema", () => {
  it.each([
    ['avro', recordNamed('Own'), { n: 1 }],
    ['avro', 'string', 'a'],
    ['protobuf', '\uFEFFsyntax = "proto3";\r\nmessage Own { int32 n = 1; }\r\n', { n: 1 }],
    ['jsonSchema', { $schema: DRAFT_7, type: 'array' }, [1]],
  ])('is registered once, and then only looked up: %s', async (kind, schema, value) => {
    const [proxy, topic] = [await proxyTo(registry), unique('topic')]
    const [first, second] = [1, 2].map(() => codecOf(formats[kind]({ schema }), proxy.url))
    const bytes = await first.write(value, topic)
    expect([await first.write(value, topic), await second.write(value, topic)]).toEqual([bytes, bytes])
    const subject = `POST /subjects/${topic}-value`
    expect(proxy.requests).toEqual([subject, `${subject}/versions`, subject])
    expect(await codecOf(formats[kind](), registry.url).read(bytes)).toEqual(value)
  })

  it('is used though the subject has a later one', async () => {
    const [subject, schema] = [unique('subject'), recordNamed(newName())]
    const write = () => codecWith(formats.avro({ subject, schema })).write({ n: 1 })
    const written = await write()
    await registry.register('AVRO', recordNamed(schema.name, 'long'), { subject })
    expect([await write(), await versionsOf(subject)]).toEqual([written, [1, 2]])
  })

  it('may refer to others', async () => {
    const { subject } = await registry.register('AVRO', recordNamed('Inner'))
    const references = [{ name: 'acme.Inner', subject, version: 1 }]
    const codec = codecWith(formats.avro({ subject: unique('s'), schema: recordNamed('Outer', 'Inner'), references }))
    expect(await codec.writeAndRead({ n: { n: 1 } })).toEqual({ n: { n: 1 } })
  })

  it('ends the job if it is broken or the registry refuses it, and is not registered', async () => {
    const { subject } = await registry.register('AVRO', recordNamed('Kept'))
    await registry.call('PUT', `config/${subject}`, { compatibility: 'BACKWARD' })
    const write = (type) => codecWith(formats.avro({ subject, schema: recordNamed('Kept', type) })).write({ n: 'a' })
    await expect(write('strnig')).rejects.toMatchObject({ code: 'SchemaUnusable', retriable: false })
    await expect(write('string')).rejects.toMatchObject({ code: 'SchemaRefused', retriable: false })
    expect(await versionsOf(subject)).toEqual([1])
  })

  it('is waited for with auto.register.schemas=false, or gives way to the latest', async () => {
    const [subject, schema] = [unique('subject'), recordNamed(newName())]
    const write = (params) =>
      codecWith(formats.avro({ subject, schema }), { 'auto.register.schemas': false, ...params }).write({ n: 1 })
    await expect(write({})).rejects.toMatchObject({ code: 'SubjectMissing', retriable: true })
    const own = await registry.register('AVRO', schema, { subject })
    const latest = await registry.register('AVRO', recordNamed(schema.name, 'long'), { subject })
    expect([await write({}), await write({ 'use.latest.version': true })]).toEqual([
      framed(own.id, [2]),
      framed(latest.id, [2]),
    ])
  })
})

describe('subjects', () => {
  it.each([
    ['RecordNameStrategy', (name) => formats.avro({ schema: recordNamed(name) }), 'acme.NAME'],
    [
      'TopicRecordNameStrategy',
      (name) => formats.jsonSchema({ schema: { $schema: DRAFT_7, title: name } }),
      'topic-NAME',
    ],
    [
      'TopicRecordNameStrategy',
      (message) =>
        formats.protobuf({
          message,
          schema: `syntax = "proto3"; package p; message A { message ${message} { int32 n = 1; } }`,
        }),
      'topic-p.A.NAME',
    ],
  ])('follow %s (%#)', async (strategy, formatOf, subject) => {
    const name = newName()
    await codecWith(formatOf(name), { 'value.subject.name.strategy': `${STRATEGIES}.${strategy}` }).write({ n: 1 })
    expect(await versionsOf(subject.replace('NAME', name))).toEqual([1])
  })

  it("stay the topic's, with a warning, where the record has no name", async () => {
    const topic = unique('topic')
    const { id } = await registry.register('AVRO', '"int"', { subject: `${topic}-value` })
    const codec = codecWith(formats.avro(), { 'value.subject.name.strategy': `${STRATEGIES}.RecordNameStrategy` })
    expect([await codec.write(1, topic), codec.warnings]).toEqual([
      framed(id, [2]),
      [expect.stringContaining("needs a record's name")],
    ])
  })
})

describe('requests', () => {
  it('carry a bearer token', async () => {
    const { id } = await registry.register('AVRO', '"int"')
    const proxy = await proxyTo(registry, {
      authorization: 'Bearer t0ken',
      'target-sr-cluster': 'lsrc-1',
      'confluent-identity-pool-id': 'pool-1',
    })
    const params = {
      'schema.registry.url': proxy.url,
      'bearer.auth.credentials.source': 'STATIC_TOKEN',
      'bearer.auth.logical.cluster': 'lsrc-1',
      'bearer.auth.identity.pool.id': 'pool-1',
    }
    const read = (token) => codecWith(formats.avro(), { ...params, 'bearer.auth.token': token }).read(framed(id, [2]))
    expect(await read('t0ken')).toBe(1)
    await expect(read('other')).rejects.toMatchObject({ code: 'NotAuthorized', retriable: true })
  })

  it('go to the next URL while one is down, and stay there', async () => {
    const ids = [await registry.register('AVRO', '"int"'), await registry.register('AVRO', '"long"')].map(
      ({ id }) => id,
    )
    const [gone, down, up] = [await proxyTo(registry), await proxyTo(registry), await proxyTo(registry)]
    gone.close()
    down.isDown = true
    const { read } = codecWith(formats.avro(), { 'schema.registry.url': `${gone.url}, ${down.url},${up.url}/` })
    for (const id of ids) expect(await read(framed(id, [2]))).toBe(1)
    expect([down.requests.length, up.requests.length]).toEqual([1, 2])
    up.isDown = true
    await expect(read(framed(999_999))).rejects.toMatchObject({ code: 'RegistryUnavailable', retriable: true })
  })

  it('tell stray bytes, which are a bad record, from a wrong URL, which is not', async () => {
    for (const stray of [Buffer.alloc(20, 1), Buffer.of(0, 255, 255, 255, 255, 0)]) {
      await expect(codecOf(formats.avro(), registry.url).read(stray)).rejects.toThrow(Undecodable)
      await expect(codecOf(formats.avro(), `${registry.url}/wrong`).read(stray)).rejects.toMatchObject({
        retriable: true,
      })
    }
  })

  it('are not repeated for each record whose schema is missing or of another kind', async () => {
    const { id } = await registry.register('JSON', { type: 'integer' })
    const proxy = await proxyTo(registry)
    const { read } = codecOf(formats.avro(), proxy.url)
    for (const _ of numbers(0, 5)) {
      await expect(read(framed(999_999))).rejects.toThrow(Undecodable)
      await expect(read(framed(id))).rejects.toThrow(`its schema ${id} is JSON, not AVRO`)
    }
    expect(proxy.requests).toHaveLength(2)

    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 60_000 })
    onTestFinished(() => void vi.useRealTimers())
    for (const _ of numbers(0, 5)) await expect(read(framed(999_999))).rejects.toThrow(Undecodable)
    expect(proxy.requests).toHaveLength(3)
  })
})

it('finds a schema by the GUID in a header, or before the payload', async () => {
  const guid = ({ id }) => Buffer.from(`01${guidOf(id).replaceAll('-', '')}`, 'hex')
  const key = await registry.register('AVRO', { type: 'array', items: 'int' })
  const value = await registry.register('PROTOBUF', 'syntax = "proto3"; message A {} message B { int32 n = 1; }')
  const second = Buffer.concat([guid(value), Buffer.of(2, 2)])
  const topic = await client.createTopic()
  await client.send(topic, [
    { key: Buffer.of(0), value: Buffer.of(8, 1), headers: { __key_schema_id: guid(key), __value_schema_id: second } },
    { key: framed(key.id, [0]), value: Buffer.alloc(0), headers: { __value_schema_id: second } },
    { key: null, value: Buffer.concat([second, Buffer.of(8, 3)]), headers: { __key_schema_id: guid(key) } },
  ])
  const params = { 'bootstrap.servers': servers, 'schema.registry.url': (await proxyTo(registry)).url }
  const ranges = [{ topic, partition: 0, fromOffset: 0, untilOffset: 3 }]
  const records = await Array.fromAsync(readRanges(params, ranges, { key: formats.avro(), value: formats.protobuf() }))
  expect(records.map((record) => [record.key, record.value])).toEqual([
    [[], { n: 1 }],
    [[], { n: 0 }],
    [null, { n: 3 }],
  ])
})

describe('a job', () => {
  it("reads two schemas in one batch, with a login from a Secret, and waits out the registry's downtime", async () => {
    const [text, int] = [await registry.register('AVRO', '"string"'), await registry.register('AVRO', '"int"')]
    const proxy = await proxyTo(registry, { authorization: `Basic ${btoa('reader:s3cret')}` })
    const { job } = await jobOnNewTopic({
      values: [framed(text.id, [2], 'a'), framed(int.id, [6]), framed(text.id, [2], 'b')].map((value) => ({ value })),
      params: { 'value.deserializer': 'io.confluent.kafka.serializers.KafkaAvroDeserializer' },
      spec: {
        connections: [
          {
            name: 'registry',
            schemaRegistry: { url: proxy.url },
            username: 'reader',
            passwordSecretRef: { name: 'login', key: 'password' },
          },
        ],
      },
      documents: [
        { apiVersion: 'v1', kind: 'Secret', metadata: { name: 'login' }, stringData: { password: 's3cret\n' } },
      ],
    })
    proxy.isDown = true
    const run = job.start()
    await run.reports({ state: 'Blocked', reason: 'RegistryUnavailable' })
    proxy.isDown = false
    expect(await run.items(3)).toEqual(['a', 3, 'b'])

    expect((await job.checkpoint()).plan?.attempt ?? 0).toBe(0)
    expect(run.stderr).not.toContain('s3cret')
  })

  it('stops at a schema that cannot be compiled, and skips no record for it', async () => {
    const { id } = await registry.register('JSON', { type: 'string', pattern: '(?<a' })
    const proxy = await proxyTo(registry)
    const { job } = await jobOnNewTopic({
      values: numbers(0, 300).map(() => ({ value: framed(id, '"a"') })),
      params: { 'schema.registry.url': proxy.url },
      body: `source('in', { value: formats.jsonSchema({ validate: true }) }).print()`,
      spec: { onRecordError: { action: 'Skip' } },
    })
    expect(await job.catchUp()).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`schema ${id} cannot be used`),
    })
    expect([proxy.requests.length, await job.offsets()]).toEqual([1, [0]])
  })

  it('shows a warning once for all executors, and keeps the key of a bad record off the dashboard', async () => {
    const [out, schema] = [await client.createTopic(), recordNamed('Ages', { type: 'map', values: 'int' })]
    await registry.register('AVRO', schema, { subject: `${out}-value` })
    const good = '{"n":{"a":1},"id":1234567890123456789}'
    const { job } = await jobOnNewTopic({
      partitions: 2,
      values: [good, good, good, '{"n":{"ann@example.com":1.5}}'],
      params: { 'schema.registry.url': registry.url },
      body: `source('in', { value: formats.json() }).toKafka('${out}', ({ value }) => ({ value }), { value: formats.avro() })`,
      spec: { onRecordError: { action: 'Skip' } },
    })
    const run = job.start(['--executors', '2'])
    const { warnings } = await run.reports({ records: 4, counters: { 'millrace:badRecords': 1 } })
    expect(warnings).toEqual([
      expect.stringMatching(/^Source in: The field id holds an integer beyond 2\^53/),
      expect.stringMatching(`^toKafka to ${out}: acme.Ages has no field for id`),
    ])
    for (const warning of warnings) expect(run.stderr.split(warning)).toHaveLength(2)
    const page = await (await run.get('api/dashboard')).text()
    expect(page).toContain('n.*: it is not a whole number')
    expect(page).not.toContain('example.com')
  })
})
