import { rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { unique } from '../../dev/kafka/client.ts'
import { eventually } from '../../dev/poll.ts'
import { PRINT_VALUES, texts } from '../support/job.ts'
import { API, KafkaProxy } from '../support/kafka/proxy.ts'
import { client, jobOnNewTopic, servers } from '../support/kafka/shared.ts'

/** Record n is written n minutes after noon. */
const timed = texts(0, 6).map((value) => ({ value, timestamp: String(Date.parse(`2026-01-01T12:0${value}:00Z`)) }))
const FOREVER = { 'retention.ms': -1 }
const valuesOf = async (job) => (await job.catchUp()).printed.flat()

describe('where a job starts', () => {
  it.each([
    ['a time', { startingOffsets: '2026-01-01T13:02:30+01:00' }, {}, texts(3, 6)],
    ['a time after the last record', { startingOffsets: '2026-02-01T00:00:00Z' }, {}, []],
    ['the default', { startingOffsets: undefined }, {}, []],
    ['the reset policy', { startingOffsets: undefined }, { 'auto.offset.reset': 'EARLIEST' }, texts(0, 6)],
  ])('follows %s', async (_, source, params, expected) => {
    const { job } = await jobOnNewTopic({ values: timed, config: FOREVER, source, params })
    expect(await valuesOf(job)).toEqual(expected)
    expect(await job.offsets()).toEqual([6])
  })

  it("is the checkpoint, then startingOffsets, then the group's offsets, then the reset policy", async () => {
    const groupId = unique('spark-job')
    const { job, topic, send } = await jobOnNewTopic({
      partitions: 3,
      values: texts(0, 9),
      params: { 'group.id': groupId, 'auto.offset.reset': 'earliest' },
    })
    const setGroup = (offset) =>
      client.admin.setOffsets({ groupId, topic, partitions: [0, 1].map((partition) => ({ partition, offset })) })
    await setGroup('1')
    job.change({ source: { startingOffsets: [{ topic, partition: 0, offset: 2 }] } })
    expect(await valuesOf(job)).toEqual(['6', '4', '7', '2', '5', '8'])

    await setGroup('0')
    await send(['9'])
    expect(await valuesOf(job)).toEqual(['9'])

    // Without the checkpoint, the mirrored offsets carry the job on.
    rmSync(join(job.folder, '.millrace'), { recursive: true })
    job.change({ source: { startingOffsets: undefined } })
    await send(['10'])
    expect(await valuesOf(job)).toEqual(['10'])
  })

  it('is an error with auto.offset.reset none and nothing else', async () => {
    const { job, topic } = await jobOnNewTopic({
      source: { startingOffsets: undefined },
      params: { 'auto.offset.reset': 'none' },
    })
    expect(await job.catchUp()).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`no start for topic ${topic}, partition 0`),
    })
  })

  it('is where it stopped, after a change of code: a running sum goes from 55 to 210', async () => {
    const { job, send } = await jobOnNewTopic({ values: texts(1, 11) })
    const sum = (values) => values.reduce((total, value) => total + Number(value), 0)
    const first = sum(await valuesOf(job))
    await send(texts(11, 21))
    job.change({ body: `${PRINT_VALUES} // changed` })
    expect([first, first + sum(await valuesOf(job))]).toEqual([55, 210])
  })
})

describe('a bounded job', () => {
  it.each([
    ['offsets', (topic) => [{ topic, partition: 0, offset: 4 }], texts(0, 4)],
    ['a time', () => '2026-01-01T12:02:00Z', texts(0, 2)],
    ['earliest', () => 'earliest', []],
  ])('ends at %s, by itself', async (_, ending, expected) => {
    const { job, topic } = await jobOnNewTopic({ values: timed, config: FOREVER })
    job.change({ source: { endingOffsets: ending(topic) } })
    const run = job.start()
    expect([await run.exited, run.printed.flat()]).toEqual([0, expected])
    expect(run.stderr).toContain('Completed')
  })

  it('keeps `latest` across a restart, does nothing when run again, and goes on when its end is moved', async () => {
    const { job, send } = await jobOnNewTopic({
      values: texts(0, 3),
      source: { endingOffsets: 'latest' },
      body: `source('in').foreachBatch(() => gate('never'))`,
    })
    const first = job.start()
    await eventually(async () => (await job.checkpoint()).plan)
    await first.stop('SIGKILL')
    await send(texts(3, 6))
    job.change({ body: PRINT_VALUES })
    expect(await valuesOf(job)).toEqual(texts(0, 3))
    expect(await job.catchUp()).toMatchObject({ code: 0, stdout: '' })
    job.change({ source: {} })
    expect(await valuesOf(job)).toEqual(texts(3, 6))
  })

  it('waits, and says so, for an end that the log has not reached', async () => {
    const { job, topic, send } = await jobOnNewTopic({ values: texts(0, 2) })
    job.change({ source: { endingOffsets: [{ topic, partition: 0, offset: 3 }] } })
    const run = job.start()
    await run.reports({ reason: 'WaitingForRecords' })
    await send(texts(2, 5))
    expect([await run.exited, run.printed.flat()]).toEqual([0, texts(0, 3)])
  })

  it('that ends at a time waits for an open transaction from before it', async () => {
    const { job, topic } = await jobOnNewTopic({
      values: timed.slice(0, 1),
      config: FOREVER,
      source: { endingOffsets: '2026-01-01T12:02:00Z' },
    })
    const transaction = await (await client.newProducer({ transactionalId: unique('tx') })).transaction()
    await transaction.send({ topic, messages: timed.slice(1) })
    const run = job.start()
    await run.reports({ reason: 'WaitingForRecords' })
    await transaction.commit()
    expect([await run.exited, run.printed.flat()]).toEqual([0, ['0', '1']])
  })

  it('reads on until a time in the future', async () => {
    const end = Date.now() + 3_600_000
    const { job, send } = await jobOnNewTopic({ values: ['0'], source: { endingOffsets: new Date(end).toISOString() } })
    const run = job.start()
    await run.items(1)
    await send(['1', { value: 'too late', timestamp: String(end) }])
    expect([await run.exited, run.printed.flat()]).toEqual([0, ['0', '1']])
  })
})

describe('data loss', () => {
  const deleteBelow = (topic, offset) =>
    client.admin.deleteTopicRecords({ topic, partitions: [{ partition: 0, offset: String(offset) }] })

  async function recreate(topic, partitions) {
    await client.admin.deleteTopics({ topics: [topic] })
    await eventually(async () => !(await client.admin.listTopics()).includes(topic))
    await client.createTopic({ topic, partitions })
  }

  it('by aged-out offsets fails with the range, and with Skip goes on and counts', async () => {
    const { job, topic, send } = await jobOnNewTopic({ values: texts(0, 5) })
    await job.catchUp()
    await send(texts(5, 60))
    await deleteBelow(topic, 50)
    expect(await job.catchUp()).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringContaining(`topic ${topic}, partition 0: offsets 5 to 49 were deleted`),
    })

    job.change({ source: { onDataLoss: 'Skip' } })
    const run = job.start()
    expect(await run.items(10)).toEqual(texts(50, 60))
    await run.reports({ lost: { gaps: 1, offsets: 45 }, records: 10 })
  })

  it('under a plan in flight is found too', async () => {
    const { job, topic } = await jobOnNewTopic({
      values: texts(0, 10),
      body: `source('in').foreachBatch(() => { throw new Error('no') })`,
    })
    await job.catchUp()
    await deleteBelow(topic, 7)
    job.change({ body: PRINT_VALUES })
    expect((await job.catchUp()).stderr).toContain('offsets 0 to 6 were deleted')
    job.change({ source: { onDataLoss: 'Skip' } })
    expect(await valuesOf(job)).toEqual(texts(7, 10))
  })

  it.each([300, 800])(
    'by a topic that is recreated with %i records after 500 were read is named, and Skip reads them all',
    async (count) => {
      const { job, topic } = await jobOnNewTopic({ partitions: 2, values: texts(0, 1000) })
      const run = job.start()
      await run.reports({ records: 1000 })
      run.signalAll('SIGSTOP')
      await recreate(topic, 1)
      await client.send(topic, texts(0, count))
      run.signalAll('SIGCONT')
      expect(await run.exited).toBe(1)
      expect(run.stderr).toMatch(/partition 0: the topic was deleted and created anew.* from offset 500 on is gone/)
      expect(run.printed.flat()).toHaveLength(1000)

      job.change({ source: { onDataLoss: 'Skip' } })
      expect(await valuesOf(job)).toEqual(texts(0, count))
      expect(await job.offsets()).toEqual([count])
    },
  )

  it('is noticed in a topic that got its id after the job had started', async () => {
    const { job, topic } = await jobOnNewTopic({ values: ['a'] })
    await job.catchUp()
    const checkpoint = await job.checkpoint()
    checkpoint.sources[0].topics[0].id = ''
    writeFileSync(job.checkpointFile, JSON.stringify(checkpoint))
    await client.send(topic, ['b'])
    expect(await valuesOf(job)).toEqual(['b'])
    await recreate(topic, 1)
    await client.send(topic, texts(0, 5))
    expect(await job.catchUp()).toMatchObject({ code: 1, stderr: expect.stringContaining('created anew') })
  })

  it('is skipped in a topic that is recreated with fewer partitions before the ending time', async () => {
    const source = { endingOffsets: '2100-01-01T00:00:00Z', onDataLoss: 'Skip' }
    const { job, topic } = await jobOnNewTopic({ partitions: 2, values: texts(0, 4), source })
    const first = job.start()
    await first.reports({ records: 4 })
    await first.stop()
    await recreate(topic, 1)
    await client.send(topic, ['new'])
    expect(await job.start().items(1)).toEqual(['new'])
  })

  it('ends a bounded source whose topic was recreated, with Skip', async () => {
    const { job, topic } = await jobOnNewTopic({
      values: texts(0, 5),
      source: { endingOffsets: 'latest', onDataLoss: 'Skip' },
      body: `source('in').foreachBatch(() => { throw new Error('no') })`,
    })
    await job.catchUp()
    await recreate(topic, 1)
    job.change({ body: PRINT_VALUES })
    expect(await job.catchUp()).toMatchObject({ code: 0, stderr: expect.stringContaining('Completed') })
  })

  it('is not assumed for a partition that a bounded source has finished', async () => {
    const { job, topic } = await jobOnNewTopic({
      partitions: 2,
      values: texts(0, 10),
      body: `source('in').foreachPartition(() => (emit(['held']), gate('go')))`,
    })
    job.change({ source: { endingOffsets: [{ topic, partition: 0, offset: 0 }] } })
    const run = job.start()
    await run.items(1)
    await deleteBelow(topic, 4)
    process.kill(run.executors['executor-1'], 'SIGKILL')
    job.open('go')
    expect(await run.exited).toBe(0)
  })

  it('is not assumed from one end offset that is too low', async () => {
    const proxy = await KafkaProxy.to(servers)
    const { job, send } = await jobOnNewTopic({
      servers: proxy.servers,
      values: texts(0, 77),
      source: { onDataLoss: 'Skip' },
    })
    const run = job.start()
    await run.reports({ records: 77 })
    // The first two answers are the batch's own and the audit's first look.
    let lies = 2
    proxy.onResponse = (api, frame) => {
      const at = frame.lastIndexOf(Buffer.from([0, 0, 0, 0, 0, 0, 0, 77]))
      if (api === API.ListOffsets && at > 0 && lies-- > 0) frame[at + 7] = 3
    }
    await eventually(() => lies < 0)
    await send(['77'])
    expect(await run.items(78)).toEqual(texts(0, 78))
    expect(await run.status()).not.toHaveProperty('lost')
  })
})

it('lag reaches 0 when a transaction marker ends the log', async () => {
  const { job, topic } = await jobOnNewTopic({})
  const transaction = await (await client.newProducer({ transactionalId: unique('tx') })).transaction()
  await transaction.send({ topic, messages: [{ value: 'a' }] })
  const run = job.start()
  await run.running()
  await transaction.commit()
  await run.reports({ records: 1, lag: 0 })
  await expect.poll(() => client.groupOffsets(job.groupId, topic), { timeout: 30_000 }).toEqual([2])
})
