import { afterAll, expect, it } from 'vitest'
import { connectClient } from '../../dev/kafka/client.ts'
import { startJavaKafka } from '../../dev/kafka/java.ts'
import { eventually } from '../../dev/poll.ts'
import { LocalJob, numbers, sorted, texts } from '../support/job.ts'

const kafka = await startJavaKafka({ size: 3 })
const client = await connectClient(kafka.servers)
afterAll(async () => {
  await client.close()
  await kafka.stop()
})

it('reads every record once through a rolling restart of three brokers under load', { timeout: 300_000 }, async () => {
  const topic = await client.createTopic({ partitions: 6, replicationFactor: 3, config: { 'min.insync.replicas': 2 } })
  const job = new LocalJob({
    // One address only, so that the job must also get by without its bootstrap broker.
    servers: kafka.servers.split(',')[0],
    topic,
    body: `source('in').map((record) => [record.partition, record.offset, Number(record.value)])
      .foreachBatch(async (batch) => emit(await batch.collect()))`,
    spec: { executors: { replicas: 2 } },
  })
  const run = job.start()
  await run.running()
  let sent = 0
  let feeding = true
  const feeder = (async () => {
    while (feeding) {
      // One partition a call: when leaders move, kafkajs acknowledges a call for several without sending it all.
      const messages = texts(sent, sent + 20).map((value) => ({ value, partition: (sent / 20) % 6 }))
      await eventually(() => client.send(topic, messages).then(() => true))
      sent += 20
      await run.status()
    }
  })()
  const advances = async () => {
    const { records } = await run.status()
    await eventually(async () => (await run.status()).records > records + 600)
  }
  const isInSync = async () =>
    (await client.admin.fetchTopicMetadata({ topics: [topic] })).topics[0].partitions.every(
      ({ isr }) => isr.length === 3,
    )

  for (const broker of kafka.brokers) {
    await advances()
    await broker.stop()
    await advances()
    await broker.start()
    await eventually(isInSync)
  }
  feeding = false
  await feeder
  // The producer may have repeated a send, so the log itself is the measure.
  const ends = (await client.admin.fetchTopicOffsets(topic))
    .sort((a, b) => a.partition - b.partition)
    .map(({ high }) => Number(high))
  await expect.poll(() => job.offsets(), { timeout: 60_000 }).toEqual(ends)
  expect(await run.stop()).toBe(0)

  const records = run.printed.flat()
  for (const [partition, end] of ends.entries()) {
    expect(records.filter((record) => record[0] === partition).map((record) => record[1])).toEqual(numbers(0, end))
  }
  expect(sorted([...new Set(records.map((record) => record[2]))])).toEqual(numbers(0, sent))
  expect(await client.groupOffsets(job.groupId, topic)).toEqual(ends)
})
