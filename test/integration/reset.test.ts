import { expect, it } from 'vitest'
import { eventually } from '../../dev/poll.ts'
import { PRINT_VALUES, texts } from '../support/job.ts'
import { client, jobOnNewTopic } from '../support/kafka/shared.ts'

async function runWith(job, reset, more) {
  job.change({ spec: { reset }, ...more })
  const run = await job.catchUp()
  return run.code === 0 ? run.printed.flat() : run.stderr
}

it('moves to the start, a time, an offset and the end, each once for its token', async () => {
  const values = texts(0, 4).map((value) => ({ value, timestamp: String(Date.now() - 60_000 + value * 1000) }))
  const { job, topic, send } = await jobOnNewTopic({ values })
  expect(await runWith(job)).toEqual(texts(0, 4))
  const first = { token: 'a', to: 'earliest' }
  expect(await runWith(job, first)).toEqual(texts(0, 4))
  expect(await runWith(job, first)).toEqual([])
  expect(await runWith(job, { token: 'b', to: new Date(Number(values[2].timestamp)).toISOString() })).toEqual([
    '2',
    '3',
  ])
  expect(await runWith(job, { token: 'c', to: [{ topic, partition: 0, offset: 3 }] })).toEqual(['3'])
  await send(['skipped'])
  expect(await runWith(job, { token: 'd', to: 'latest' })).toEqual([])
  expect(await client.groupOffsets(job.groupId, topic)).toEqual([5])
  // As when the manifest is reverted.
  expect(await runWith(job, first)).toEqual([])
})

it('refuses what it cannot do without using up the token', async () => {
  const { job, topic } = await jobOnNewTopic({ values: texts(0, 2), partitions: 2 })
  await runWith(job)
  const to = (partition, offset) => ({ token: 'a', to: [{ topic, partition, offset }] })
  expect(await runWith(job, to(0, 9))).toMatch(/InvalidReset.*partition 0 has the offsets 0 to 1, and "to" names 9/)
  expect(await runWith(job, to(5, 0))).toMatch(/InvalidReset.*partition 5, which does not exist/)
  expect(await runWith(job, { token: 'a', to: '2999-01-01T00:00:00Z' })).toContain('in the future')
  expect(await runWith(job, { token: 'a', to: 'earliest', sources: ['inn'] })).toMatch(/reset\.sources\[0\].*"in"/)
  expect(await runWith(job, to(1, 0))).toEqual(['1'])
})

it('asks what is to become of state, and keeps or drops it with the counters', async () => {
  const body = `const seen = counter('seen')
    source('in').map(({ value }) => (seen.add(1), [value, 1]))
      .mapWithState((key, _, state) => (state.update((state.getOption() ?? 0) + 1), state.get()), { name: 'counts' })
      .foreachBatch(async (batch) => emit((await batch.collect()).map((count) => [count, seen.value].join())))`
  const { job } = await jobOnNewTopic({ values: ['a'], body })
  expect(await runWith(job)).toEqual(['1,1'])
  expect(await runWith(job, { token: 'a', to: 'earliest' })).toContain(
    'holds the state "counts". Set state to Keep or Drop',
  )
  expect(await runWith(job, { token: 'a', to: 'earliest', state: 'Keep' })).toEqual(['2,2'])
  expect(await runWith(job, { token: 'b', to: 'earliest', state: 'Drop' })).toEqual(['1,1'])
  expect(await runWith(job, { token: 'c', to: 'earliest', state: 'Keep' })).toEqual(['2,2'])
})

it('gets a job past a batch that fails, and past offsets that are gone', async () => {
  const body = PRINT_VALUES.replace('record.value)', "record.value === 'bad' ? record.no.such : record.value)")
  const { job, topic, send } = await jobOnNewTopic({ values: ['bad', 'good'], body })
  expect(await runWith(job)).toContain('UserCodeError')
  expect(await runWith(job, { token: 'a', to: [{ topic, partition: 0, offset: 1 }] })).toEqual(['good'])

  await send(['gone', 'kept'])
  await client.admin.deleteTopicRecords({ topic, partitions: [{ partition: 0, offset: '3' }] })
  expect(await runWith(job)).toContain('onDataLoss')
  expect(await runWith(job, { token: 'b', to: 'earliest' })).toEqual(['kept'])
})

it('gets past a failing record while the rest of its batch is still processed', async () => {
  const body = PRINT_VALUES.replace('record.value)', "record.value === 'bad' ? record.no.such : record.value)")
  const { job, topic } = await jobOnNewTopic({ values: ['bad', 'stays', 'after'], partitions: 2, body })
  expect(await runWith(job)).toContain('UserCodeError')
  expect(await runWith(job, { token: 'a', to: [{ topic, partition: 0, offset: 1 }] })).toEqual(['stays', 'after'])
})

it('takes a watermark for state, also when no window is open', async () => {
  const body = `source('in').map(({ value }) => Number(value)).windowByEventTime({ time: (time) => time, length: '1s' }).count()
    .foreachBatch(async (batch) => emit((await batch.collect()).map(([, { value }]) => value)))`
  const { job } = await jobOnNewTopic({ values: ['1000', '1001'], body, source: { endingOffsets: 'latest' } })
  const completed = async (reset) => {
    job.change({ spec: { reset } })
    const run = job.start()
    return (await run.exited) === 0 ? run.printed.flat() : run.stderr
  }
  expect(await completed()).toEqual([2])
  expect(await completed({ token: 'a', to: 'earliest' })).toContain('Set state to Keep or Drop')
  expect(await completed({ token: 'a', to: 'earliest', state: 'Drop' })).toEqual([2])
})

it('first finishes a batch that has written records of partitions that do not move', async () => {
  const out = await client.createTopic()
  const body = `const values = source('in').map(({ value }) => value)
    values.toKafka('${out}', (value) => ({ value }))
    values.foreachBatch(() => (console.error('written'), gate('open')))`
  const { job, topic } = await jobOnNewTopic({ values: ['moves', 'stays'], partitions: 2, body })
  const first = job.start()
  await first.logged(/^written/m)
  await first.stop('SIGKILL')
  job.open('open')
  await runWith(job, { token: 'a', to: [{ topic, partition: 0, offset: 0 }] })

  const written = []
  const consumer = client.kafka.consumer({ groupId: out })
  await consumer.subscribe({ topic: out, fromBeginning: true })
  await consumer.run({ eachMessage: async ({ message }) => void written.push(String(message.value)) })
  await client.send(out, ['end'])
  await eventually(() => written.includes('end')).finally(() => consumer.disconnect())
  expect(written.sort((a, b) => a.localeCompare(b))).toEqual(['end', 'moves', 'moves', 'stays'])
})
