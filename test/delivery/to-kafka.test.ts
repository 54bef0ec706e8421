import { randomBytes } from 'node:crypto'
import { expect, it, onTestFinished } from 'vitest'
import { unique } from '../../dev/kafka/client.ts'
import { runJava, startJavaKafka } from '../../dev/kafka/java.ts'
import { outputOf } from '../../dev/servers/process.ts'
import { numbers, texts } from '../support/job.ts'
import { client, jobOnNewTopic, servers } from '../support/kafka/shared.ts'
import { consume, payloadsOf } from '../support/servers/shared.ts'

const CODECS = ['none', 'gzip', 'snappy', 'lz4', 'zstd']
const copyTo = (topic, options = {}) =>
  `source('in').toKafka('${topic}', ({ key, value }) => ({ key, value }), ${JSON.stringify(options)})`

async function runs(options, flags = []) {
  const { job } = await jobOnNewTopic(options)
  expect((await job.catchUp(flags)).code).toBe(0)
}

it("writes every codec so that Java's consumer and librdkafka read it", async () => {
  const values = [
    '',
    ...numbers(1, 40).map((n) =>
      randomBytes(n * 7)
        .toString('hex')
        .repeat(1 + (n % 9) ** 2),
    ),
    'a'.repeat(200_000),
    randomBytes(70_000).toString('base64'),
  ]
  const topic = await client.createTopic({ partitions: CODECS.length })
  const body = CODECS.map(
    (compression, partition) =>
      `source('in').toKafka('${topic}', ({ value }) => ({ value, partition: ${partition} }), { compression: '${compression}' })`,
  ).join('\n')
  await runs({ values, body })
  const records = await consume(topic)
  for (const partition of CODECS.keys())
    expect(records.filter((record) => record.partition === partition).map(({ payload }) => payload)).toEqual(values)
  const flags = [
    '--bootstrap-server',
    servers,
    '--topic',
    topic,
    '--from-beginning',
    '--max-messages',
    String(records.length),
  ]
  const lines = (await runJava('org.apache.kafka.tools.consumer.ConsoleConsumer', flags)).split('\n')
  for (const value of values.slice(1)) expect(lines.filter((line) => line === value)).toHaveLength(CODECS.length)
})

it("puts a key where Java's producer does", async () => {
  const keys = numbers(1, 200).map((n) => `${n}${'ü✓k'.repeat(n % 7)}`.slice(0, 1 + (n % 23)))
  const [ours, theirs] = [await client.createTopic({ partitions: 7 }), await client.createTopic({ partitions: 7 })]
  await runs({ values: keys.map((key) => ({ key, value: 'v' })), body: copyTo(ours) })
  const flags = ['--bootstrap-server', servers, '--topic', theirs, '--reader-property', 'parse.key=true']
  await runJava('org.apache.kafka.tools.ConsoleProducer', flags, { input: keys.map((key) => `${key}\tv\n`).join('') })
  const places = async (topic) => new Map((await consume(topic)).map(({ key, partition }) => [key, partition]))
  expect((await places(ours)).size).toBe(new Set(keys).size)
  expect(await places(ours)).toEqual(await places(theirs))
})

it('keeps the order of a source partition, over several batches and transactions', async () => {
  const topic = await client.createTopic({ partitions: 2 })
  const body = `source('in').toKafka('${topic}', ({ partition, offset }) => ({ key: String(partition), value: String(offset).padEnd(8000) }))`
  await runs({ partitions: 3, values: texts(0, 6000), source: { maxRatePerPartition: 12_000 }, body }, [
    '--executors',
    '2',
  ])
  const byKey = Map.groupBy(await consume(topic), ({ key }) => key)
  for (const key of texts(0, 3)) expect(byKey.get(key).map(({ payload }) => Number(payload))).toEqual(numbers(0, 2000))
})

it('writes headers, timestamps, tombstones and a topic for each record, and waits for one that is missing', async () => {
  const [even, odd] = [await client.createTopic(), unique('odd')]
  const body = `source('in').toKafka('${even}', ({ offset, headers }) => offset % 2
    ? { topic: '${odd}', key: 'k', value: null, headers }
    : { value: 'v', timestamp: 1e12, headers: { a: 'ü', none: null } })`
  const { job } = await jobOnNewTopic({ body, values: ['0', { value: '1', headers: { from: 'source' } }] })
  const run = job.start()
  await run.reports({ state: 'Blocked', reason: 'TopicMissing', message: expect.stringContaining(odd) })
  await client.createTopic({ topic: odd })
  await run.reports({ state: 'Running', records: 2 })
  await expect
    .poll(() => consume(even))
    .toMatchObject([{ key: null, payload: 'v', ts: 1e12, headers: { a: 'ü', none: null } }])
  await expect.poll(() => consume(odd)).toMatchObject([{ key: 'k', payload: null, headers: { from: 'source' } }])
})

it("writes the source's formats", async () => {
  const hex = (text) => Buffer.from(text, 'hex')
  const cases = [
    ['json()', '{ a: [1] }', Buffer.from('{"a":[1]}')],
    ['integer()', '-2', hex('fffffffe')],
    ['long()', '2n ** 40n', hex('0000010000000000')],
    ['float()', '1.5', hex('3fc00000')],
    ['double()', '-2', hex('c000000000000000')],
  ]
  const topic = await client.createTopic({ partitions: cases.length })
  const body = cases
    .map(
      ([format, value], partition) =>
        `source('in').toKafka('${topic}', () => ({ value: ${String(value)}, partition: ${partition} }), { value: formats.${String(format)} })`,
    )
    .join('\n')
  await runs({ values: ['a'], body })
  for (const [partition, [format, , bytes]] of cases.entries()) {
    expect(
      await outputOf('kcat', ['-C', '-b', servers, '-t', topic, '-p', partition, '-c', 1, '-q', '-f', '%s'], {
        encoding: 'buffer',
      }),
      format,
    ).toEqual(bytes)
  }
})

it('writes to another cluster', async () => {
  const other = await startJavaKafka()
  onTestFinished(() => other.stop())
  await runJava('org.apache.kafka.tools.TopicCommand', [
    '--bootstrap-server',
    other.servers,
    '--create',
    '--topic',
    'copy',
  ])
  const spec = { connections: [{ name: 'other', kafka: { params: { 'bootstrap.servers': other.servers } } }] }
  await runs({ values: texts(0, 5), spec, body: copyTo('copy', { connection: 'other' }) })
  await expect.poll(() => payloadsOf('copy', other.servers)).toEqual(texts(0, 5))
})

it("fails at once on a record above the topic's limit, and names its origin", async () => {
  const topic = await client.createTopic({ config: { 'max.message.bytes': 2000 } })
  const { job } = await jobOnNewTopic({ values: ['a', 'b'.repeat(3000)], body: copyTo(topic) })
  expect(await job.catchUp()).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/partition 0, offset 1: The record is larger than the max.message.bytes/),
  })
  expect(await consume(topic)).toEqual([])
})

it("names both settings when the transaction timeout is above the broker's maximum", async () => {
  const { job } = await jobOnNewTopic({
    values: ['a'],
    body: copyTo(await client.createTopic()),
    params: { 'transaction.timeout.ms': 3_600_000 },
  })
  expect(await job.catchUp()).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/transaction.timeout.ms.*transaction.max.timeout.ms/),
  })
})

it('lets its function reuse a buffer, and return getters', async () => {
  const topic = await client.createTopic()
  const body = `const bytes = Buffer.alloc(1)
    const record = new (class { get value() { return bytes } })()
    source('in').toKafka('${topic}', ({ value }) => (bytes.write(value), record))`
  await runs({ values: ['a', 'b', 'c'], body })
  expect(await payloadsOf(topic)).toEqual(['a', 'b', 'c'])
})

it('refuses a header with half a surrogate pair', async () => {
  const output = await client.createTopic()
  const body = `source('in').toKafka('${output}', ({ value }) => ({ value, headers: { cut: value.slice(0, 1) } }))`
  const { job } = await jobOnNewTopic({ body, values: ['😀'] })
  const { code, stderr } = await job.catchUp()
  expect([code, await consume(output)]).toEqual([1, []])
  expect(stderr).toMatch(/offset 0: A header has half of a surrogate pair/)
})
