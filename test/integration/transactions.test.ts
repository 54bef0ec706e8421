import fc from 'fast-check'
import { beforeAll, describe, expect, it } from 'vitest'
import { runJava } from '../../dev/kafka/java.ts'
import { formats, readRanges } from '../../src/index.ts'
import { LocalJob, numbers } from '../support/job.ts'
import { client, servers } from '../support/kafka/shared.ts'

const PARTITIONS = 3
const LEVELS = ['read_committed', 'read_uncommitted']

const noise = (maxLength) =>
  fc.uint8Array({ maxLength, size: 'max' }).map((bytes) => Buffer.from(bytes).toString('hex'))
const repeated = (times) => fc.tuple(noise(40), fc.nat(times)).map(([hex, count]) => hex.repeat(count))
// Four zero bytes look like an abort marker's key. The largest values span several Snappy and LZ4 blocks.
const key = fc.oneof(fc.constantFrom('-', '', '00000000', '00000001'), noise(8))
const value = fc.oneof(
  { weight: 2, arbitrary: fc.constantFrom('-', '') },
  { weight: 20, arbitrary: noise(300) },
  { weight: 20, arbitrary: repeated(20) },
  { weight: 1, arbitrary: repeated(6000) },
)
const record = fc
  .tuple(fc.nat(PARTITIONS - 1), key, value, fc.array(key, { maxLength: 2 }))
  .map((fields) => fields.flat().join(' '))
const burst = (producer) =>
  fc
    .tuple(producer, fc.array(record, { minLength: 1, maxLength: 8 }))
    .map(([id, records]) => [...records.map((fields) => ['send', id, fields].join(' ')), ['flush', id].join(' ')])
const transactional = fc.integer({ min: 5, max: 9 })
const ending = fc.tuple(fc.constantFrom('commit', 'abort'), transactional).map((step) => [step.join(' ')])
const steps = (count, step) => fc.array(step, { minLength: count, maxLength: count })

/** A long mix, then every transaction ended, and then a tail that leaves some open. */
const script = fc
  .tuple(steps(200, fc.oneof(burst(fc.nat(9)), burst(transactional), ending)), steps(10, burst(fc.nat(9))))
  .map(([mix, tail]) =>
    [
      ...mix,
      ...numbers(5, 10).map((id) => [`${id % 2 ? 'abort' : 'commit'} ${id}`]),
      ['send 9 0 - 00', 'flush 9'],
      ...tail,
    ]
      .flat()
      .join('\n'),
  )

const hex = (bytes) => bytes?.toString('hex') ?? '-'
const lineOf = ({ partition, offset, timestamp, key, value, headers }) =>
  [partition, offset, timestamp, hex(key), hex(value), ...headers.map((header) => hex(header.value))].join(' ')

let topic
/** By isolation level and partition: where Kafka's own consumer ends, and what it reads. */
const expected = {}

beforeAll(async () => {
  topic = await client.createTopic({ partitions: PARTITIONS })
  const [input] = fc.sample(fc.noBias(script), 1)
  const lines = (await runJava('test/support/kafka/Transactions.java', [servers, topic], { input }))
    .split('\n')
    .map((line) => line.split(' '))
  for (const level of LEVELS) {
    expected[level] = numbers(0, PARTITIONS).map((partition) => {
      const own = (kind) =>
        lines.filter((fields) => fields[0] === level && fields[1] === kind && fields[2] === String(partition))
      return {
        end: Number(own('end')[0][3]),
        records: own('record').map((fields) => ({ offset: Number(fields[3]), line: fields.slice(2).join(' ') })),
      }
    })
  }
})

describe("a mix of codecs and of committed, aborted and open transactions reads as with Kafka's own consumer", () => {
  it('and the mix has all of those', () => {
    const [[committed], [all]] = LEVELS.map((level) => expected[level])
    expect(committed.end).toBeLessThan(all.end)
    expect(committed.records.length).toBeGreaterThan(50)
    expect(all.records.filter(({ offset }) => offset < committed.end).length).toBeGreaterThan(
      committed.records.length + 20,
    )
  })

  it('in random ranges, with any fetch size', async () => {
    const ranges = fc.array(fc.tuple(fc.nat(PARTITIONS - 1), fc.nat(), fc.oneof(fc.nat(5), fc.nat(500))), {
      minLength: 1,
      maxLength: 4,
    })
    await fc.assert(
      fc.asyncProperty(
        fc.constantFrom(...LEVELS),
        fc.constantFrom(1, 2000, 2 ** 20),
        ranges,
        async (level, fetchBytes, seeds) => {
          const wanted = seeds.map(([partition, seed, length]) => {
            const { end } = expected[level][partition]
            return { topic, partition, fromOffset: seed % end, untilOffset: Math.min((seed % end) + length, end) }
          })
          const params = {
            'bootstrap.servers': servers,
            'isolation.level': level,
            'max.partition.fetch.bytes': fetchBytes,
          }
          const read = await Array.fromAsync(
            readRanges(params, wanted, { key: formats.bytes(), value: formats.bytes() }),
            lineOf,
          )
          const within = ({ partition, fromOffset, untilOffset }) =>
            expected[level][partition].records.filter(({ offset }) => offset >= fromOffset && offset < untilOffset)
          expect(read).toEqual(wanted.flatMap(within).map(({ line }) => line))
        },
      ),
      { numRuns: 150 },
    )
  })

  it.each([
    ['on', {}],
    ['too small', { maxCapacity: 1, maxBytes: 5000 }],
    ['off', { enabled: false }],
  ])('in a job of small batches, with the consumer cache %s', async (_, consumerCache) => {
    const job = new LocalJob({
      servers,
      topic,
      source: { maxRatePerPartition: 700 },
      spec: { batchInterval: '10ms', consumerCache },
      body: `const hex = (bytes) => bytes?.toString('hex') ?? '-'
        source('in', { key: formats.bytes(), value: formats.bytes() }).map(${String(lineOf)}).foreachPartition(emit)`,
    })
    const lines = (await job.catchUp()).printed.flat()
    for (const [partition, { records }] of expected.read_committed.entries()) {
      expect(lines.filter((line) => line.startsWith(`${partition} `))).toEqual(records.map(({ line }) => line))
    }
    expect(await job.offsets()).toEqual(expected.read_committed.map(({ end }) => end))
  })
})
