import { readFileSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { eventually } from '../../dev/poll.ts'
import { moduleOf, numbers, runToEnd, scratch, sorted, texts } from '../support/job.ts'
import { client, jobOnNewTopic, servers } from '../support/kafka/shared.ts'

describe('the word-count example', () => {
  it("counts words with a driver and two executors, and prints in Spark's format", async () => {
    await client.createTopic({ topic: 'lines', partitions: 3 })
    await client.send('lines', ['a b a', 'b a größe', { key: 'tombstone', value: null }, 'a'], { partitions: 3 })
    const manifest = readFileSync('examples/word-count/job.yaml', 'utf8').replace(
      'my-cluster-kafka-bootstrap:9092',
      servers,
    )
    const run = await runToEnd(['run', 'job.yaml', '--until-caught-up'], { cwd: scratch({ 'job.yaml': manifest }) })

    expect(run.code).toBe(0)
    expect(run.stdout).toMatch(/^-{43}\nTime: \d+000 ms\n-{43}\n(\(.*\)\n){3}\n$/)
    expect(run.stdout.match(/\(.*\)/g).sort()).toEqual(['(a,4)', '(b,2)', '(größe,1)'])
    expect(new Set([run.child.pid, ...Object.values(run.executors)]).size).toBe(3)
    expect(await client.groupOffsets('millrace.default.word-count', 'lines')).toEqual([2, 1, 1])
  })
})

describe('operators and outputs', () => {
  it('gives records whole, and they survive spreading, keeping and a shuffle', async () => {
    const { job, topic } = await jobOnNewTopic({
      values: [
        { key: 'k', value: 'größe', timestamp: '1700000000000', headers: { trace: ['a', 'b'] } },
        { key: null, value: '', timestamp: '5' },
      ],
      body: `source('in').mapToPair((record) => [record.offset, { ...record }]).reduceByKey((a) => a)
        .foreachBatch(async (batch) => (await batch.collect()).forEach(([, record]) =>
          emit({ ...record, headers: record.headers.map(({ key, value }) => [key, value.toString()]) })))`,
    })
    expect((await job.catchUp()).printed.sort((a, b) => a.offset - b.offset)).toEqual([
      {
        topic,
        partition: 0,
        offset: 0,
        timestamp: 1700000000000,
        key: 'k',
        value: 'größe',
        headers: [
          ['trace', 'a'],
          ['trace', 'b'],
        ],
      },
      { topic, partition: 0, offset: 1, timestamp: 5, key: null, value: '', headers: [] },
    ])
  })

  it('shuffles twice across executors and cores, with keys that compare by value', async () => {
    const { job } = await jobOnNewTopic({
      partitions: 5,
      values: texts(0, 1000),
      spec: { executors: { replicas: 2, cores: 2 } },
      body: `const sums = source('in').map((record) => Number(record.value)).filter((n) => n % 2 === 0)
          .mapToPair((n) => [n % 4 ? { tens: n % 100, odd: true } : { odd: false, tens: n % 100 }, n]).reduceByKey((a, b) => a + b)
        sums.foreachBatch(async (batch) => emit({ keys: await batch.count() }))
        sums.mapToPair(([key, sum]) => [[key.odd], sum]).reduceByKey((a, b) => a + b)
          .foreachBatch(async (batch) => emit((await batch.collect()).sort()))`,
    })
    expect((await job.catchUp()).printed).toEqual([
      { keys: 50 },
      [
        [[false], 124_500],
        [[true], 125_000],
      ],
    ])
  })

  it('routes a key to the same partition id on any number of executors', async () => {
    const body = `source('in').mapToPair((record) => [record.value, 1]).reduceByKey((a, b) => a + b)
      .foreachPartition((items, task) => emit([task.partitionId, items.map(([key]) => key).sort()]))`
    const routes = []
    for (const executors of ['1', '3']) {
      const { job } = await jobOnNewTopic({ partitions: 4, values: texts(0, 300), body })
      routes.push((await job.catchUp(['--executors', executors])).printed.sort(([a], [b]) => a - b))
    }
    expect(routes[0].flatMap(([, keys]) => keys)).toHaveLength(300)
    expect(routes[1]).toEqual(routes[0])
  })

  it('gives foreachPartition its items in order with their range, and spreads partitions evenly', async () => {
    const { job, topic } = await jobOnNewTopic({
      partitions: 4,
      values: texts(0, 8),
      body: `source('in').map((record) => record.value).foreachPartition((items, task) => emit({ items, pid: process.pid, ...task }))`,
    })
    const run = await job.catchUp(['--executors', '2'])
    const tasks = run.printed.sort((a, b) => a.partitionId - b.partitionId)
    expect(tasks).toMatchObject(
      numbers(0, 4).map((partition) => ({
        items: [`${partition}`, `${partition + 4}`],
        partitionId: partition,
        offsetRange: { source: 'in', topic, partition, fromOffset: 0, untilOffset: 2 },
        batchId: 1,
        attempt: 0,
      })),
    )
    expect(sorted(tasks.map(({ pid }) => pid))).toEqual(
      sorted(Object.values(run.executors).flatMap((pid) => [pid, pid])),
    )
  })

  it('answers count, take and collect, also past what executors hold unasked, and writes nothing twice', async () => {
    const { job } = await jobOnNewTopic({
      partitions: 2,
      values: texts(0, 30_000),
      body: `const values = source('in').map((record) => Number(record.value))
        values.foreachPartition((items) => emit({ written: items.length }))
        values.foreachBatch(async (batch) => {
          emit([await batch.count(), await batch.take(3), await batch.take(0)])
          emit(await batch.collect())
        })`,
    })
    const [first, second, answers, all, ...rest] = (await job.catchUp()).printed
    expect([first, second, rest]).toEqual([{ written: 15_000 }, { written: 15_000 }, []])
    expect(answers).toEqual([30_000, [0, 2, 4], []])
    expect(sorted(all)).toEqual(numbers(0, 30_000))
  })

  it('runs driver outputs for empty batches, at rising multiples of the interval, without writing', async () => {
    const { job, topic } = await jobOnNewTopic({
      body: `source('in').foreachBatch(async (batch) => emit({ time: batch.time, ranges: batch.offsetRanges, items: await batch.collect() }))`,
    })
    const run = job.start()
    await eventually(() => run.printed.length > 0)
    const stored = job.checkpointFile
    await eventually(() => run.printed.length > 15)

    expect(job.checkpointFile).toBe(stored)
    const times = run.printed.map(({ time }) => time)
    expect(times).toEqual(sorted([...new Set(times)]).filter((time) => time % 100 === 0))
    expect(run.printed[0]).toMatchObject({
      items: [],
      ranges: [{ topic, partition: 0, fromOffset: 0, untilOffset: 0 }],
    })
  })
})

describe('the job module', () => {
  const body = `source('in').map((record) => [record.value, args.suffix, process.env.PLAIN, process.env.HIDDEN].join()).print()`
  const configMap = {
    apiVersion: 'v1',
    kind: 'ConfigMap',
    metadata: { name: 'code' },
    data: { 'job.ts': moduleOf(body) },
  }
  const secret = { apiVersion: 'v1', kind: 'Secret', metadata: { name: 'login' }, data: { password: btoa('s3cret') } }

  it.each([
    ['a ConfigMap', { configMapRef: { name: 'code', key: 'job.ts' } }],
    ['a path', { path: 'src/job.ts' }],
  ])('comes from %s, and gets args and env', async (_, code) => {
    const env = [
      { name: 'PLAIN', value: '$(HOME)' },
      { name: 'HIDDEN', valueFrom: { secretKeyRef: { name: 'login', key: 'password' } } },
    ]
    const { job } = await jobOnNewTopic({
      values: ['a'],
      spec: { code, env, args: { suffix: 7 } },
      documents: [configMap, secret],
      files: {
        'src/job.ts': `export { default } from './real'`,
        'src/real.ts': moduleOf(body),
        'package.json': '{"type":"commonjs"}',
      },
    })
    const run = await job.catchUp()
    expect(run.stdout).toContain('\na,7,$(HOME),s3cret\n')
    expect(run.stderr).not.toContain('s3cret')
  })
})
