import { describe, expect, it, onTestFinished } from 'vitest'
import { runJava } from '../../dev/kafka/java.ts'
import { eventually } from '../../dev/poll.ts'
import { texts } from '../support/job.ts'
import { client, jobOnNewTopic, servers } from '../support/kafka/shared.ts'

const params = { 'session.timeout.ms': 6000, 'heartbeat.interval.ms': 200 }
const describeGroup = async (groupId) => (await client.admin.describeGroups([groupId])).groups[0]
const stableMember = (groupId) =>
  eventually(() => describeGroup(groupId).then(({ state, members }) => state === 'Stable' && members[0]))
const expectOffsets = (job, topic, offsets) =>
  expect.poll(() => client.groupOffsets(job.groupId, topic), { timeout: 30_000 }).toEqual(offsets)

async function otherConsumer(groupId, topic) {
  const consumer = client.kafka.consumer({ groupId, heartbeatInterval: 200, maxWaitTimeInMs: 100 })
  const got = []
  onTestFinished(() => consumer.disconnect())
  await consumer.subscribe({ topic, fromBeginning: true })
  await consumer.run({ eachMessage: async ({ value }) => void got.push(String(value)) })
  return { consumer, got }
}

describe("the driver's membership", () => {
  it("shows in Kafka's own tool, lasts through a batch longer than the session, and ends with a graceful stop", async () => {
    const { job, topic, send } = await jobOnNewTopic({
      partitions: 2,
      values: texts(0, 4),
      params,
      body: `source('in').foreachPartition((items) => { if (items[0].value === 'slow') Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 8000) })`,
    })
    const run = job.start()
    const { memberId } = await stableMember(job.groupId)
    await expectOffsets(job, topic, [2, 2])
    await send(['slow'])
    const table = await runJava('org.apache.kafka.tools.consumer.group.ConsumerGroupCommand', [
      '--bootstrap-server',
      servers,
      '--describe',
      '--group',
      job.groupId,
    ])
    expect(table).toMatch(new RegExp(`${topic} +1 +2 +2 +0 +${memberId} `))

    await expectOffsets(job, topic, [3, 2])
    expect((await stableMember(job.groupId)).memberId).toBe(memberId)
    await run.stop()
    expect(await describeGroup(job.groupId)).toMatchObject({ state: 'Empty' })
  })

  it('is taken over at once by the driver that follows a killed one', async () => {
    const { job, topic, send } = await jobOnNewTopic({ values: ['a'], params: { 'session.timeout.ms': 600_000 } })
    const first = job.start()
    await stableMember(job.groupId)
    await first.stop('SIGKILL')
    await send(['b'])
    expect((await job.catchUp()).stderr).not.toContain('another consumer')
    expect(await client.groupOffsets(job.groupId, topic)).toEqual([2])
  })

  it("names the broker's bounds when its session timeout is refused, and the job works on", async () => {
    const { job, topic } = await jobOnNewTopic({ values: ['a'], params: { 'session.timeout.ms': 300 } })
    const message = expect.stringMatching(/group.min.session.timeout.ms and group.max.session.timeout.ms/)
    await job.start().reports({ state: 'Running', records: 1, reason: 'SessionTimeoutRefused', message })
    await expectOffsets(job, topic, [1])
  })
})

describe('another consumer in the group', () => {
  it('that comes later is reported, and gets nothing', async () => {
    const { job, topic, send } = await jobOnNewTopic({ partitions: 4, params })
    const run = job.start()
    await stableMember(job.groupId)
    const { got, consumer } = await otherConsumer(job.groupId, topic)
    await run.reports({
      state: 'Running',
      reason: 'GroupShared',
      message: expect.stringContaining('kafkajs at 127.0.0.1'),
    })
    await send(texts(0, 8))
    await expectOffsets(job, topic, [2, 2, 2, 2])
    expect([(await run.items(8)).sort(), got]).toEqual([texts(0, 8), []])
    await consumer.disconnect()
    await eventually(async () => (await run.status()).reason === undefined)
  })

  it("that was there first with Kafka 4's group protocol is left alone too", async () => {
    const { job, topic, send } = await jobOnNewTopic({ params })
    const args = [
      '--bootstrap-server',
      servers,
      '--topic',
      topic,
      '--group',
      job.groupId,
      '--from-beginning',
      '--max-messages',
      '1',
      '--timeout-ms',
      '60000',
    ]
    const consumed = runJava('org.apache.kafka.tools.consumer.ConsoleConsumer', [
      ...args,
      '--consumer-property',
      'group.protocol=consumer',
      '--consumer-property',
      'client.id=newer',
    ])
    await eventually(async () =>
      (await client.admin.listGroups()).groups.some(({ groupId }) => groupId === job.groupId),
    )
    await job.start().reports({
      reason: 'GroupShared',
      message: expect.stringMatching(/newer at 127.0.0.1.*leaves the group's offsets alone/),
    })
    await send(['a'])
    expect(await consumed).toMatch(/^a$/m)
  })

  it('that was there first is reported and left alone, until it goes', async () => {
    const { job, topic, send } = await jobOnNewTopic({ partitions: 4, params })
    const { got, consumer } = await otherConsumer(job.groupId, topic)
    const run = job.start()
    await run.reports({ state: 'Running', reason: 'GroupShared' })
    await send(texts(0, 8))
    await eventually(() => got.length === 8)
    expect((await run.items(8)).sort()).toEqual(texts(0, 8))
    expect((await describeGroup(job.groupId)).members).toHaveLength(1)

    await consumer.disconnect()
    await send(texts(8, 12))
    await expectOffsets(job, topic, [3, 3, 3, 3])
  })
})

describe("the group's offsets", () => {
  it('never get ahead of the checkpoint, whatever enable.auto.commit and commitAsync say', async () => {
    const { job, topic } = await jobOnNewTopic({
      values: texts(0, 3),
      params: { 'enable.auto.commit': true, 'auto.commit.interval.ms': 1 },
      body: `source('in').foreachBatch((batch) => { batch.commitAsync(); throw new Error('no') })`,
    })
    const run = await job.catchUp()
    expect(run.stderr.match(/enable.auto.commit.*unprocessed records are never committed/g)).toHaveLength(1)
    expect(await client.groupOffsets(job.groupId, topic)).toEqual([0])
    job.change({ spec: { checkpoint: { groupCommit: 'Manual' } } })
    await job.catchUp()
    expect(await client.groupOffsets(job.groupId, topic)).toEqual([0])
  })

  it('with Manual are only what commitAsync names, also from the last batch, and never go back', async () => {
    const { job, topic, send } = await jobOnNewTopic({
      partitions: 2,
      values: texts(0, 6),
      spec: { checkpoint: { groupCommit: 'Manual' } },
      body: `source('in').foreachBatch((batch) => {
        batch.commitAsync([batch.offsetRanges[1]])
        batch.commitAsync([{ ...batch.offsetRanges[1], untilOffset: 1 }])
      })`,
    })
    await job.catchUp()
    expect(await client.groupOffsets(job.groupId, topic)).toEqual([-1, 3])

    await send(texts(0, 2))
    job.change({
      body: `source('in').foreachBatch((batch) => batch.commitAsync([{ ...batch.offsetRanges[0], untilOffset: 99 }]))`,
    })
    expect(await job.catchUp()).toMatchObject({ code: 1, stderr: expect.stringContaining('that the job has not read') })
  })
})
