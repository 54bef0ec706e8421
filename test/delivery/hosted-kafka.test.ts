// What a job meets on clusters that others run: topic rules, quotas, expiry, and brokers that are down or slow.
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, describe, expect, it } from 'vitest'
import { connectClient, unique } from '../../dev/kafka/client.ts'
import { kafkaJars } from '../../dev/kafka/jars.ts'
import { runJava, startJavaKafka } from '../../dev/kafka/java.ts'
import { eventually } from '../../dev/poll.ts'
import { outputOf } from '../../dev/servers/process.ts'
import { examplesIn } from '../support/docs.ts'
import { LocalJob, numbers, runToEnd } from '../support/job.ts'
import { API, KafkaProxy } from '../support/kafka/proxy.ts'
import { payloadsOf } from '../support/servers/shared.ts'

const EXPIRY_MS = 8000

const classes = mkdtempSync(join(tmpdir(), 'millrace-rules-'))
await outputOf('javac', ['-cp', `${await kafkaJars()}/*`, '-d', classes, 'test/support/kafka/ServiceRules.java'])
// Broker 1 is the only controller, and has the logs of groups and transactions, so that the other two can be down.
const kafka = await startJavaKafka({
  size: 3,
  controllers: 1,
  classPath: [classes],
  settings: () => ({
    'create.topic.policy.class.name': 'ServiceRules',
    'default.replication.factor': 3,
    'transactional.id.expiration.ms': EXPIRY_MS,
    'transaction.remove.expired.transaction.cleanup.interval.ms': 500,
    'transaction.abort.timed.out.transaction.cleanup.interval.ms': 500,
    'transaction.max.timeout.ms': 60_000,
    'broker.heartbeat.interval.ms': 500,
    'broker.session.timeout.ms': 4000,
  }),
})
const [first, second, third] = kafka.brokers
const servers = `127.0.0.1:${first.port}`
const client = await connectClient(servers)
afterAll(async () => {
  await client.close()
  await kafka.stop()
  rmSync(classes, { recursive: true })
})

const topicOn = (replicas, config) => client.createTopic({ config, replicaAssignment: [{ partition: 0, replicas }] })
const partitionsOf = async (topic) => (await client.admin.fetchTopicMetadata({ topics: [topic] })).topics[0].partitions
const doctor = (job) => runToEnd(['doctor', 'job.yaml'], { cwd: job.folder })

/** `body` gets the name of the output's topic. */
async function jobWith({ values, body, replicas = [1], ...options }) {
  const [topic, output] = [await topicOn([1]), await topicOn(replicas)]
  await client.send(topic, values)
  const job = new LocalJob({ servers, topic, body: body(output), ...options })
  return { job, output, send: (more) => client.send(topic, more), written: () => payloadsOf(output, servers) }
}

const countInto = (output) => `source('in').mapToPair(({ value }) => [value, 1])
  .mapWithState((word, _one, state) => (state.update((state.getOption() ?? 0) + 1), word + state.get()))
  .toKafka('${output}', (value) => ({ value }))`
const EVERY_OWN_TOPIC = { spec: { checkpoint: { store: 'Kafka' } }, source: { receiver: { writeAheadLog: true } } }

describe('a stateful, exactly-once job with no hand-made topic', () => {
  it.each([
    ['Confluent Cloud', 'confluent', '2'],
    ['MSK Serverless', 'serverless', '1'],
  ])('starts under the topic rules of %s', async (_, word, minInSync) => {
    const { job, written } = await jobWith({
      name: unique(word),
      values: ['a', 'a'],
      body: countInto,
      ...EVERY_OWN_TOPIC,
    })
    const own = async () => (await client.admin.listTopics()).filter((name) => name.includes(job.name))
    const { code, stdout } = await doctor(job)
    expect([code, stdout.match(/The job can create it/g).length, await own()]).toEqual([0, 4, []])
    expect((await job.catchUp()).code).toBe(0)
    await expect.poll(written).toEqual(['a1', 'a2'])
    const resources = (await own()).map((name) => ({ type: 2, name, configNames: ['min.insync.replicas'] }))
    const described = (await client.admin.describeConfigs({ resources })).resources
    expect(described.map(({ configEntries }) => configEntries[0].configValue)).toEqual(Array(4).fill(minInSync))
  })

  it("is told of Event Hubs' rule for names by doctor, and starts with the documented settings", async () => {
    const proxy = await KafkaProxy.to(kafka.servers)
    proxy.onRequest = ({ frame, hangUp }) => frame.length <= 1_046_528 || (hangUp(), false)
    const words = numbers(0, 3).map((n) => String(n).repeat(400_000))
    const { job, send, written } = await jobWith({
      servers: proxy.servers,
      name: unique('hubs'),
      values: ['a'],
      body: countInto,
      source: { subscribe: undefined, subscribePattern: 'millrace-.*|hubs-input' },
    })
    expect(await doctor(job)).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/FAILED +Topic __millrace-markers.*must start with a letter.*ownTopicPrefix/),
    })
    const { kafka: recipe, ownTopicPrefix } = examplesIn('brokers').find((example) => example.ownTopicPrefix)
    await client.createTopic({ topic: 'hubs-input' })
    for (const word of words) await client.send('hubs-input', [word])
    job.change({ params: { ...recipe.params, 'bootstrap.servers': proxy.servers }, spec: { ownTopicPrefix } })
    expect((await doctor(job)).code).toBe(0)
    await send(['not read'])
    // The second run finds the job's own topics, which match its pattern.
    for (const _ of [1, 2]) expect((await job.catchUp()).code).toBe(0)
    await expect
      .poll(async () => (await written()).sort((a, b) => a.localeCompare(b)))
      .toEqual(words.map((word) => `${word}1`))
  })

  it('names a rule that leaves no safe topic, in doctor and in its status', async () => {
    const { job } = await jobWith({ name: unique('brief'), values: ['a'], body: countInto })
    const message =
      /a day or less\. Allow that, or create it with 8 partitions and cleanup.policy=delete, retention.ms=-1/
    expect(await doctor(job)).toMatchObject({ code: 1, stdout: expect.stringMatching(message) })
    await job.start().reports({ state: 'Blocked', reason: 'TopicNotCreated', message: expect.stringMatching(message) })
  })

  it('is told by doctor of a transaction timeout that the brokers refuse', async () => {
    const { job } = await jobWith({ values: ['a'], body: countInto, params: { 'transaction.timeout.ms': 61_000 } })
    expect((await doctor(job)).stdout).toMatch(/FAILED +Transactions of .*transaction.max.timeout.ms/)
  })
})

it('writes under a quota that no transaction can meet in time, and names it', async () => {
  const user = unique('slow')
  const quota = [
    '--alter',
    '--entity-type',
    'clients',
    '--entity-name',
    user,
    '--add-config',
    'producer_byte_rate=100000',
  ]
  await runJava('org.apache.kafka.tools.ConfigCommand', ['--bootstrap-server', servers, ...quota])
  const { job, written } = await jobWith({
    values: ['a'],
    params: { 'client.id': user, 'transaction.timeout.ms': 3000, 'max.request.size': 200_000 },
    body: (output) => `source('in').flatMap(() => Array.from({ length: 1600 }, (_, n) => String(n).padEnd(1000)))
      .toKafka('${output}', (value) => ({ value }))`,
  })
  const run = await job.catchUp()
  expect([run.code, run.stderr]).toEqual([0, expect.stringMatching(/cannot end within 3000 ms.*producer_byte_rate/)])
  await expect.poll(async () => (await written()).map(Number)).toEqual(numbers(0, 1600))
})

it('repeats nothing after its transactional ids have expired', async () => {
  const { job, send, written } = await jobWith({
    values: ['a'],
    body: (output) => `source('in').foreachPartition((records) => emit(records.map(({ value }) => value)))
      source('in').repartition(1).toKafka('${output}', ({ value }) => ({ value }))`,
  })
  const run = job.start()
  await run.reports({ records: 1 })
  const listed = () => runJava('org.apache.kafka.tools.TransactionsCommand', ['--bootstrap-server', servers, 'list'])
  await eventually(async () => !(await listed()).includes(job.name), { intervalMs: EXPIRY_MS / 2 })
  await send(['b'])
  await run.reports({ records: 2 })
  expect(run.printed.flat()).toEqual(['a', 'b'])
  await expect.poll(written).toEqual(['a', 'b'])
})

it('writes a record once, at least once, while a follower stalls', async () => {
  const proxy = await KafkaProxy.to(kafka.servers)
  const { job, send, written } = await jobWith({
    servers: proxy.servers,
    values: ['a'],
    replicas: [1, 2],
    params: { 'request.timeout.ms': 500 },
    body: (output) => `source('in').toKafka('${output}', ({ value }) => ({ value }), { delivery: 'at-least-once' })`,
  })
  const run = job.start()
  await run.reports({ records: 1 })
  const before = proxy.counts[API.Produce]
  process.kill(second.pid(), 'SIGSTOP')
  await send(['b'])
    .then(() => eventually(() => proxy.counts[API.Produce] > before + 1))
    .finally(() => process.kill(second.pid(), 'SIGCONT'))
  await run.reports({ records: 2 })
  await expect.poll(written).toEqual(['a', 'b'])
})

it("waits for state that its new leader holds back, and gives new topics the cluster's replicas meanwhile", async () => {
  const config = { 'min.insync.replicas': 2, 'retention.ms': -1 }
  const stateTopic = await topicOn([3, 2], config)
  const old = await jobWith({ values: ['a'], body: countInto, spec: { state: { topic: stateTopic } } })
  const fresh = await jobWith({ values: ['a'], body: countInto })
  await eventually(async () => (await partitionsOf(stateTopic))[0].isr.length === 2)
  // A follower learns of a write's commit from its next fetch, which the leader holds for half a second.
  const proxy = await KafkaProxy.to(kafka.servers)
  let killed
  proxy.onResponse = (api, frame) => {
    if (api === API.Produce && frame.includes(stateTopic)) killed ??= (process.kill(third.pid(), 'SIGKILL'), true)
  }
  old.job.change({ servers: proxy.servers })
  expect((await old.job.catchUp()).code).toBe(0)
  await third.stop('SIGKILL')
  await eventually(async () => (await partitionsOf(stateTopic))[0].leader === 2)

  expect((await fresh.job.catchUp()).code).toBe(0)
  const created = await partitionsOf((await fresh.job.checkpoint()).state.log.topic)
  expect(created.map(({ replicas }) => replicas.length)).toEqual(Array(8).fill(3))

  await old.send(['a'])
  const run = old.job.start()
  await run.reports({ state: 'Blocked', message: expect.stringMatching(/replicas/) })
  await third.start()
  await run.reports({ state: 'Running', records: 1 })
  await expect.poll(old.written).toEqual(['a1', 'a2'])
})
