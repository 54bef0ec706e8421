import { describe, expect, it } from 'vitest'
import { numbers, sorted, texts } from '../support/job.ts'
import { client, jobOnNewTopic } from '../support/kafka/shared.ts'

const SIZES = `source('in').foreachBatch((batch) => emit(batch.offsetRanges.map((range) => range.untilOffset - range.fromOffset)))`

it('keeps each partition within its own maximum rate', async () => {
  const { job, topic } = await jobOnNewTopic({ partitions: 2, values: texts(0, 40), body: SIZES })
  job.change({ source: { maxRatePerPartition: [{ rate: 100 }, { topic, partition: 0, rate: 50 }] } })
  expect((await job.catchUp()).printed).toEqual([
    [5, 10],
    [5, 10],
    [5, 0],
    [5, 0],
  ])
})

describe('backpressure', () => {
  it('is on by default, shares the first batch by lag, and then speeds up', async () => {
    const { job, topic } = await jobOnNewTopic({ partitions: 3, body: SIZES, spec: { backpressure: undefined } })
    await client.send(topic, [
      ...Array(30_000).fill({ partition: 0, value: '' }),
      ...Array(9998).fill({ partition: 1, value: '' }),
      { partition: 2, value: '' },
      { partition: 2, value: '' },
    ])
    const batches = (await job.catchUp()).printed
    expect(batches[0]).toEqual([750, 249, 1])
    expect(Math.max(...batches.map(([hot]) => hot))).toBeGreaterThan(750)
  })

  it('shrinks batches for a slow job, from settings given as sparkConf', async () => {
    const { job } = await jobOnNewTopic({
      values: texts(0, 500),
      spec: {
        backpressure: undefined,
        sparkConf: {
          'spark.streaming.backpressure.initialRate': '2000',
          'spark.streaming.backpressure.pid.minRate': 10,
        },
      },
      body: `source('in').foreachPartition((items) => (emit([items.length]), setTimeout(items.length * 4)))`,
    })
    const [first, second, ...later] = (await job.catchUp()).printed.flat()
    expect([first, second]).toEqual([200, 200])
    // At 4 ms each, no more than 25 fit in an interval.
    expect(later.filter((size) => size > 26)).toEqual([])
  })

  it('says when smaller batches do not help', async () => {
    const { job } = await jobOnNewTopic({
      values: texts(0, 500),
      spec: { backpressure: { initialRate: 100 } },
      body: `source('in').foreachBatch(() => setTimeout(200))`,
    })
    await job.start().reports({ state: 'Running', reason: 'BatchesOverrun' })
  })
})

describe('large records', () => {
  const large = { value: 'x'.repeat(2 ** 20 - 200) }

  async function backlogOf(count, options) {
    const { job, topic } = await jobOnNewTopic(options)
    for (let sent = 0; sent < count; sent++) await client.send(topic, [large], { compression: 1 })
    return job
  }

  it('bound the first batch in bytes', async () => {
    const job = await backlogOf(50, { body: SIZES, spec: { backpressure: undefined } })
    expect((await job.catchUp()).printed).toEqual([[32], [18]])
  })

  it('reach foreachPartition in pieces of bounded size, in order', async () => {
    const job = await backlogOf(35, {
      body: `source('in').foreachPartition((items, task) => emit([task.batchId, task.partitionId, items[0].offset, items.length]))`,
    })
    expect((await job.catchUp(['--executors', '2'])).printed).toEqual([
      [1, 0, 0, 11],
      [1, 1, 11, 12],
      [1, 2, 23, 12],
    ])
  })
})

it('splits a hot partition over the executors if asked, and keeps the pieces when the batch runs again on fewer', async () => {
  const { job, topic } = await jobOnNewTopic({
    partitions: 2,
    source: { splitPartitions: true },
    body: `source('in').foreachPartition((items, { partitionId, offsetRange }) => emit({ pid: process.pid, piece: [partitionId, offsetRange.partition, items.map((item) => item.offset)] }))
      source('in').foreachBatch(() => { if (!existsSync('go')) throw new Error('no') })`,
  })
  await client.send(topic, [...texts(0, 900), { partition: 1, value: 'cold' }])
  const piecesOf = (run) => run.printed.map(({ piece }) => piece).sort(([a], [b]) => a - b)
  const first = await job.catchUp(['--executors', '3'])
  expect(piecesOf(first)).toEqual([
    [0, 0, numbers(0, 300)],
    [1, 0, numbers(300, 600)],
    [2, 0, numbers(600, 900)],
    [3, 1, [0]],
  ])
  expect(sorted(first.printed.filter(({ piece }) => piece[1] === 0).map(({ pid }) => pid))).toEqual(
    sorted(Object.values(first.executors)),
  )
  job.open('go')
  expect(piecesOf(await job.catchUp(['--executors', '1']))).toEqual(piecesOf(first))
})
