import kafkajs from 'kafkajs'
import { afterAll, describe, expect, it, onTestFinished } from 'vitest'
import { connectClient, unique } from '../../dev/kafka/client.ts'
import { startJavaKafka } from '../../dev/kafka/java.ts'
import { eventually } from '../../dev/poll.ts'
import { KafkaCluster } from '../../src/kafka/cluster.ts'
import { RangeReader } from '../../src/kafka/fetch/range-reader.ts'
import { LocalJob, PRINT_VALUES, texts } from '../support/job.ts'
import * as shared from '../support/kafka/shared.ts'

// Broker 1 is the only controller and stays up, so that the other two can both be down.
const kafka = await startJavaKafka({
  size: 3,
  controllers: 1,
  settings: (id) => ({
    'broker.rack': `rack-${id}`,
    'replica.selector.class': 'org.apache.kafka.common.replica.RackAwareReplicaSelector',
    'authorizer.class.name': 'org.apache.kafka.metadata.authorizer.StandardAuthorizer',
    'allow.everyone.if.no.acl.found': true,
    'offsets.retention.minutes': 1,
    'offsets.retention.check.interval.ms': 500,
  }),
})
const [first, second, third] = kafka.brokers
const servers = `127.0.0.1:${first.port}`
const client = await connectClient(servers)
afterAll(async () => {
  await client.close()
  await kafka.stop()
})

const topicOn = (replicas, config) =>
  client.createTopic({ config, replicaAssignment: replicas.map((ids, partition) => ({ partition, replicas: ids })) })
const leaderIs = (topic, id, partition = 0) =>
  eventually(async () =>
    (await client.admin.fetchTopicMetadata({ topics: [topic] })).topics[0].partitions.some(
      (known) => known.partitionId === partition && known.leader === id,
    ),
  )

it('reads from the replica in its client.rack, and from the leader once that is down', async () => {
  const topic = await topicOn([
    [1, 2],
    [1, 2],
    [1, 3],
  ])
  const reader = new KafkaCluster({
    bootstrap: [{ host: '127.0.0.1', port: first.port }],
    clientId: 'test',
    connectTimeoutMs: 3000,
    requestTimeoutMs: 5000,
    maxIdleMs: -1,
    readCommitted: true,
  })
  onTestFinished(() => reader.close())
  const limits = { fetchMaxBytes: 2 ** 20, partitionMaxBytes: 2 ** 20, cache: { maxEntries: 0, maxBytes: 1 } }
  const ranges = new RangeReader(reader, { ...limits, rack: 'rack-2', retryForMs: 60_000 })
  const [{ id: topicId }] = await reader.refresh([topic])
  let from = 0
  const servers = async () => {
    await client.send(topic, texts(0, 3), { partitions: 3 })
    const wanted = [0, 1, 2].map((partition) => ({ topic, topicId, partition, leaderEpoch: 0, from, until: from + 1 }))
    for (const range of ranges.queue(wanted))
      expect(await Array.fromAsync(ranges.read(range), (lot) => lot[0].baseOffset)).toEqual([from])
    from++
    return wanted.map((range) => ranges.brokerOf(range))
  }
  await expect.poll(servers, { timeout: 60_000 }).toEqual([2, 2, 1])

  await second.stop()
  onTestFinished(() => second.start())
  expect(await servers()).toEqual([1, 1, 1])
})

describe('without permission', () => {
  const { AclOperationTypes: Operation, AclPermissionTypes, AclResourceTypes: Resource, ResourcePatternTypes } = kafkajs
  const allowOnly = (resourceType, resourceName, operation) => ({
    resourceType,
    resourceName,
    resourcePatternType: ResourcePatternTypes.LITERAL,
    principal: operation === undefined ? 'User:someone-else' : 'User:ANONYMOUS',
    host: '*',
    operation: operation ?? Operation.READ,
    permissionType: AclPermissionTypes.ALLOW,
  })

  it.each([
    ['to see the topic', (topic) => allowOnly(Resource.TOPIC, topic), /Read on the topic/],
    ['to read the topic', (topic) => allowOnly(Resource.TOPIC, topic, Operation.DESCRIBE), /Read on the topic/],
    ['to see where the group stopped', (_, group) => allowOnly(Resource.GROUP, group), /Read on the group/],
  ])('%s, a job says so, and goes on once it has it', async (_, aclFor, advice) => {
    // kafkajs keeps asking about every topic that it has used, so this one gets a client of its own.
    const writer = await connectClient(servers)
    const topic = await writer.createTopic()
    await writer.send(topic, ['a'])
    await writer.close()
    const job = new LocalJob({
      servers,
      topic,
      source: { startingOffsets: undefined },
      params: { 'auto.offset.reset': 'earliest' },
    })
    const acl = aclFor(topic, job.groupId)
    await client.admin.createAcls({ acl: [acl] })
    const run = job.start()
    await run.reports({ state: 'Blocked', reason: 'NotAuthorized', message: expect.stringMatching(advice) })
    await run.logged(advice)
    await client.admin.deleteAcls({ filters: [acl] })
    expect(await run.items(1)).toEqual(['a'])
  })
})

it('reads two clusters in one job, each with its own records under the same topic name', async () => {
  const topic = unique('twin')
  for (const [to, value] of [
    [client, 'here'],
    [shared.client, 'there'],
  ])
    await to.send(await to.createTopic({ topic }), [value])
  const source = { subscribe: [topic], startingOffsets: 'earliest' }
  const sources = [
    { name: 'in', ...source },
    { name: 'other', ...source, kafka: { params: { 'bootstrap.servers': shared.servers } } },
  ]
  const job = new LocalJob({
    servers,
    spec: { sources },
    body: `${PRINT_VALUES}\n${PRINT_VALUES.replace(`'in'`, `'other'`)}`,
  })
  expect((await job.catchUp()).printed).toEqual([['here'], ['there']])
  expect([await client.groupOffsets(job.groupId, topic), await shared.client.groupOffsets(job.groupId, topic)]).toEqual(
    [[1], [1]],
  )
})

// One test for three cases, since offsets take a minute to expire and brokers take a while to restart.
it('keeps offsets through a broker that is down and past their retention, and tells a truncated log from an aged-out one', {
  timeout: 300_000,
}, async () => {
  // The session timeout is refused, so this job's group has no member to keep its offsets alive.
  const quiet = await topicOn([[1]])
  const idle = new LocalJob({
    servers,
    topic: quiet,
    params: { 'session.timeout.ms': 300 },
    spec: { batchInterval: '1s' },
  })
  const control = new LocalJob({ servers, topic: quiet })
  await client.send(quiet, ['a'])
  const idleRun = idle.start()
  await idleRun.reports({ records: 1 })
  await control.catchUp()

  const split = await topicOn([[1], [3]])
  const partial = new LocalJob({ servers, topic: split })
  await client.send(split, texts(0, 4), { partitions: 2 })
  await partial.catchUp()
  await client.send(split, texts(4, 6), { partitions: 2 })
  const fragile = await topicOn([[2, 3]], { 'unclean.leader.election.enable': true })
  await client.send(fragile, texts(0, 5))
  await third.stop()

  const partialRun = partial.start()
  await partialRun.reports({ state: 'Running', reason: 'LeaderUnavailable', records: 1 })
  expect(await partial.offsets()).toEqual([3, 2])

  // Only broker 2 gets offsets 5 to 9. Broker 3 then leads without them, and new records fill the same offsets.
  await client.send(fragile, texts(5, 10))
  const truncated = new LocalJob({ servers, topic: fragile })
  expect((await truncated.catchUp()).printed.flat()).toEqual(texts(0, 10))
  await second.stop()
  await third.start()
  await leaderIs(fragile, 3)
  // kafkajs fails while any topic that it has ever used lacks a leader, so this takes a new producer.
  const producer = await client.newProducer()
  await eventually(() => producer.send({ topic: fragile, messages: texts(100, 108).map((value) => ({ value })) }))
  expect(await partialRun.items(2)).toEqual(['4', '5'])

  const failed = await truncated.catchUp()
  expect([failed.code, failed.stdout]).toEqual([1, ''])
  expect(failed.stderr).toMatch(/the log was truncated to offset 5.* offsets 5 to 9 are not in it/)
  truncated.change({ source: { onDataLoss: 'Skip' } })
  expect((await truncated.catchUp()).printed.flat()).toEqual(texts(100, 108))

  // The admin client has the same weakness.
  await second.start()
  await expect
    .poll(() => client.groupOffsets(control.groupId, quiet), { timeout: 120_000, interval: 500 })
    .toEqual([-1])
  expect(await client.groupOffsets(idle.groupId, quiet)).toEqual([1])
})
