import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { LocalJob, sorted, texts } from '../support/job.ts'
import { startVersion, VERSIONS } from '../support/kafka/versions.ts'

describe.each(VERSIONS)('Kafka %s', (version) => {
  const isOld = version.startsWith('0.')
  let kafka
  beforeAll(async () => void (kafka = await startVersion(version)))
  afterAll(() => kafka?.stop())

  it("is read in every codec, resumed after SIGKILL, and shows the job's offsets to its own tools", async () => {
    const topic = await kafka.createTopic(2)
    const large = `400${' '.repeat(300_000)}`
    for (const [index, codec] of ['none', 'gzip', 'snappy', 'lz4'].entries())
      await kafka.send(topic, texts(index * 100, index * 100 + 100), codec)
    await kafka.send(topic, [large])
    const params = { 'max.partition.fetch.bytes': 2000, 'value.deserializer': 'kafka.serializer.StringDecoder' }
    // The limit cuts batches in the middle of compressed messages.
    const job = new LocalJob({ servers: kafka.servers, topic, params, source: { maxRatePerPartition: 370 } })
    const first = job.start()
    await first.reports({ records: 401 })
    first.signalAll('SIGKILL')
    await first.exited
    expect(sorted(first.printed.flat())).toEqual([...texts(0, 400), large])
    expect(first.stderr.includes('OldBrokers')).toBe(isOld)

    await kafka.send(topic, texts(401, 450))
    const second = await job.catchUp()
    expect([second.code, sorted(second.printed.flat())]).toEqual([0, texts(401, 450)])
    expect(await kafka.committed(job.groupId, topic)).toBe(450)
  })

  it('is written to, from a receiver', async () => {
    const [topic, target] = [await kafka.createTopic(), await kafka.createTopic()]
    await kafka.send(topic, texts(0, 50), 'gzip')
    const delivery = isOld ? 'at-least-once' : 'exactly-once'
    const body = ['none', 'gzip', 'snappy']
      .map(
        (codec) =>
          `source('in').toKafka('${target}', ({ value }) => ({ value: '${codec} ü' + value }), { delivery: '${delivery}', compression: '${codec}' })`,
      )
      .join('\n')
    const source = { receiver: { writeAheadLog: true } }
    const job = new LocalJob({
      servers: kafka.servers,
      topic,
      body,
      source,
      spec: { state: { store: isOld ? 'Folder' : 'Kafka' } },
    })
    expect((await job.catchUp()).code).toBe(0)
    const expected = ['none', 'gzip', 'snappy'].flatMap((codec) => texts(0, 50).map((text) => `${codec} ü${text}`))
    expect((await kafka.consume(target, 150)).sort()).toEqual(expected.sort())
  })

  it('is known not to have offsets past its end', async () => {
    const topic = await kafka.createTopic()
    const job = new LocalJob({
      servers: kafka.servers,
      topic,
      source: { startingOffsets: [{ topic, partition: 0, offset: 5 }] },
    })
    expect(await job.catchUp()).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('offsets 0 to 4 are not in it'),
    })
  })

  it('is not made to create a topic that the job waits for', async () => {
    const run = new LocalJob({ servers: kafka.servers, topic: 'awaited' }).start()
    await run.reports({ reason: 'TopicMissing' })
    expect(await kafka.listTopics()).not.toContain('awaited')
  })
})
