// Answers that other implementations of Kafka give, or Apache Kafka only in rare states. A proxy imitates them.
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, it } from 'vitest'
import { eventually } from '../../dev/poll.ts'
import { ApiVersions, Metadata } from '../../src/kafka/protocol/cluster-apis.ts'
import { Fetch, ListOffsets } from '../../src/kafka/protocol/log-apis.ts'
import { DeleteRecords } from '../../src/kafka/protocol/write-apis.ts'
import { runToEnd, texts } from '../support/job.ts'
import { API, KafkaProxy, rewritten } from '../support/kafka/proxy.ts'
import { jobOnNewTopic, servers } from '../support/kafka/shared.ts'

const COUNT = `source('in').mapToPair(() => ['all', 1]).updateStateByKey((ones, total = 0) => ones.length + total)
  .foreachPartition((pairs) => pairs.forEach(([, total]) => emit([total])))`

/** Each change is an API's table, and what to do to its answers. */
async function answering(...changes) {
  const proxy = await KafkaProxy.to(servers)
  proxy.onResponse = (key, frame, request) => {
    const [api, change] = changes.find(([table]) => table.key === key) ?? []
    return api === undefined || rewritten(api, request, frame, change)
  }
  return proxy
}

const eachPartition = (change) => (response) => response.topics.forEach(({ partitions }) => partitions.forEach(change))

/** Leaves out the record batches whose first offset is in `[from, until)`, and all that follow them. */
const withholding = (from, until = Infinity) =>
  eachPartition((partition) => {
    const { records } = partition
    let end = 0
    const isWithheld = () => records.readBigInt64BE(end) >= from && records.readBigInt64BE(end) < until
    while (end < records.length && !isWithheld()) end += 12 + records.readInt32BE(end + 8)
    partition.records = records.subarray(0, end)
  })

describe('offsets that a broker does not serve', () => {
  async function jobBehind(proxy, config) {
    const made = await jobOnNewTopic({ servers: proxy.servers, config })
    for (const value of texts(0, 3)) await made.send([{ key: value, value }])
    return made
  }
  const COMPACTED = { 'cleanup.policy': 'compact' }

  it('are passed over at the end of a compacted topic', async () => {
    const { job } = await jobBehind(await answering([Fetch, withholding(1)]), COMPACTED)
    const run = await job.catchUp()
    expect([run.code, run.printed.flat(), await job.offsets()]).toEqual([0, ['0'], [3]])
  })

  it.each([
    ['the topic is not compacted', {}, [[Fetch, withholding(1)]]],
    ['later ones are served, as with slow remote storage', COMPACTED, [[Fetch, withholding(1, 2)]]],
    [
      'they are in remote storage',
      COMPACTED,
      [
        [Fetch, withholding(1)],
        // The job asks for the log's start before it fetches, and for the start of the local part after.
        [
          ListOffsets,
          (response, proxy) => proxy.counts[API.Fetch] > 3 && eachPartition((each) => (each.offset = 3))(response),
        ],
      ],
    ],
  ])('are waited for where %s', async (_, config, changes) => {
    const proxy = await answering(...changes.map(([api, change]) => [api, (response) => change(response, proxy)]))
    const { job } = await jobBehind(proxy, config)
    const run = job.start()
    await run.reports({ state: 'Blocked', reason: 'PartitionStalled' })
    await eventually(() => proxy.counts[API.Fetch] > 10)
    proxy.onResponse = () => {}
    expect(await run.items(3)).toEqual(texts(0, 3))
  })
})

it('does not take state for lost because a new leader has a stale high watermark', async () => {
  const { job, send } = await jobOnNewTopic({ values: ['a'], body: COUNT })
  await job.catchUp()
  const { topicId } = (await job.checkpoint()).state.log
  const stale = eachPartition((each) =>
    Object.assign(each, { records: Buffer.alloc(0), highWatermark: 0, lastStableOffset: 0 }),
  )
  const proxy = await answering([Fetch, (response) => response.topics[0]?.id === topicId && stale(response)])
  await send(['b'])
  job.change({ servers: proxy.servers })
  const run = job.start()
  await run.reports({
    state: 'Blocked',
    reason: 'PartitionStalled',
    message: expect.stringContaining('replicas are in sync'),
  })
  proxy.onResponse = () => {}
  expect((await run.items(1))[0]).toBe(2)
})

it('gives a search by time longer than request.timeout.ms', async () => {
  const time = new Date(Math.floor(Date.now() / 1000) * 1000 - 1000)
  const proxy = await KafkaProxy.to(servers)
  const asBytes = Buffer.from(BigInt64Array.of(BigInt(time.getTime())).buffer).reverse()
  // The sleep is the fault: remote storage that takes its time.
  proxy.onRequest = ({ api, frame }) => api !== API.ListOffsets || !frame.includes(asBytes) || sleep(2000)
  const { job } = await jobOnNewTopic({
    servers: proxy.servers,
    values: [{ value: 'early', timestamp: 1e12 }, 'late'],
    source: { startingOffsets: time.toISOString() },
    params: { 'request.timeout.ms': 1000 },
  })
  expect(await job.start().items(1)).toEqual(['late'])
})

it.each([
  ['knows of no broker', 'LeaderUnavailable', { brokers: [] }, { errorCode: 3, partitions: [] }],
  [
    'is from another cluster',
    'ClusterChanged',
    { clusterId: 'other' },
    { id: Buffer.alloc(16, 7).toString('base64url') },
  ],
])('waits while metadata %s, and loses no place', async (_, reason, cluster, topic) => {
  let isWrong = false
  const proxy = await answering([
    Metadata,
    (response) => isWrong && Object.assign(response, cluster).topics.forEach((each) => Object.assign(each, topic)),
  ])
  const { job, send } = await jobOnNewTopic({
    servers: proxy.servers,
    values: ['a'],
    source: { onDataLoss: 'Skip' },
    params: { 'metadata.max.age.ms': 100 },
  })
  const run = job.start()
  await run.reports({ records: 1 })
  isWrong = true
  await run.reports({ state: 'Blocked', reason })
  isWrong = false
  await send(['b'])
  expect(await run.items(2)).toEqual(['a', 'b'])
  expect((await run.status()).lost).toBeUndefined()
})

it('says, in doctor and at its start, that brokers without DeleteRecords let the state log grow', async () => {
  const without = (response) => (response.apis = response.apis.filter(({ key }) => key !== DeleteRecords.key))
  const proxy = await answering([ApiVersions, without])
  const { job } = await jobOnNewTopic({ servers: proxy.servers, values: ['a'], body: COUNT })
  const warning = 'The brokers cannot delete records'
  expect((await runToEnd(['doctor', 'job.yaml'], { cwd: job.folder })).stdout).toContain(warning)
  await job.start().reports({ records: 1, warnings: [expect.stringContaining(warning)] })
})
