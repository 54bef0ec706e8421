import { readFileSync, writeFileSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { eventually } from '../../dev/poll.ts'
import { isAlive, numbers, sorted, texts } from '../support/job.ts'
import { client, jobOnNewTopic } from '../support/kafka/shared.ts'

/** Shuffles the numbers and prints each batch. A batch with the number `args.hold` waits on an executor for the gate. */
const body = `const values = source('in').map((record) => Number(record.value))
  values.foreachPartition(async (items, task) => {
    if (!items.includes(args.hold)) return
    emit({ held: process.pid, ...task })
    await gate('go')
  })
  values.mapToPair((n) => [n, 1]).reduceByKey((a, b) => a + b).foreachBatch(async (batch) => {
    const values = (await batch.collect()).flatMap(([n, count]) => Array(count).fill(n))
    if (values.length > 0) emit({ id: batch.id, time: batch.time, ranges: batch.offsetRanges, values })
  })`

const valuesOf = (...runs) => sorted(runs.flatMap((run) => run.printed.flatMap(({ values }) => values ?? [])))
const reaches = (count, ...runs) => eventually(() => new Set(valuesOf(...runs)).size >= count)
const held = (run) => eventually(() => run.printed.find((line) => line.held))
const setUp = (options = {}) =>
  jobOnNewTopic({ partitions: 4, body, spec: { executors: { replicas: 2 }, args: { hold: 105 } }, ...options })

describe('after SIGKILL', () => {
  it('the executors go too, and the job resumes with the same batch id, time and ranges', async () => {
    const { job, send } = await setUp({ values: texts(0, 100) })
    const first = job.start()
    await reaches(100, first)
    await send(texts(100, 200))
    const task = await held(first)
    expect(await first.stop('SIGKILL')).toBe('SIGKILL')
    await eventually(() => !Object.values(first.executors).some(isAlive))

    await send(texts(200, 300))
    job.open('go')
    const second = await job.catchUp(['--executors', '3'])
    expect(await held(second)).toEqual({ ...task, held: expect.any(Number), attempt: 1 })
    expect(second.printed.find(({ id }) => id)).toMatchObject({ id: task.batchId, time: task.batchTime })
    expect(valuesOf(first, second)).toEqual(numbers(0, 300))
  })

  it('`latest` still means the end at the first start', async () => {
    const { job, send } = await setUp({ values: texts(0, 40), source: { startingOffsets: 'latest' } })
    const first = job.start()
    await expect.poll(() => job.offsets(), { timeout: 30_000 }).toEqual([10, 10, 10, 10])
    await first.stop('SIGKILL')
    await send(texts(40, 80))
    expect(valuesOf(await job.catchUp())).toEqual(numbers(40, 80))
  })
})

describe('a graceful stop', () => {
  it.each([
    ['SIGTERM', (run) => run.child.kill('SIGTERM')],
    ['Ctrl-C', (run) => run.signalAll('SIGINT')],
    ['SIGTERM to every process', (run) => run.signalAll('SIGTERM')],
  ])('by %s finishes the batch, commits, mirrors and repeats nothing', async (_, signal) => {
    const { job, send, topic } = await setUp({ values: texts(0, 200) })
    const first = job.start()
    await held(first)
    signal(first)
    await first.logged(/Stopping/)
    await send(texts(200, 300))
    job.open('go')

    expect(await first.exited).toBe(0)
    expect(valuesOf(first)).toEqual(numbers(0, 200))
    expect(await job.checkpoint()).not.toHaveProperty('plan')
    expect(await client.groupOffsets(job.groupId, topic)).toEqual([50, 50, 50, 50])
    expect(valuesOf(await job.catchUp())).toEqual(numbers(200, 300))
  })

  it('commits a batch without waiting for the next tick of a long interval', async () => {
    const { job } = await setUp({ values: texts(0, 8), spec: { batchInterval: '24h' } })
    const run = job.start()
    await expect.poll(() => job.offsets(), { timeout: 30_000 }).toEqual([2, 2, 2, 2])
    expect(await run.stop()).toBe(0)
  })
})

describe('a second driver', () => {
  it('fences an idle one', async () => {
    const { job, send } = await setUp({ values: texts(0, 40) })
    const first = job.start()
    await expect.poll(() => job.offsets(), { timeout: 30_000 }).toEqual([10, 10, 10, 10])
    const second = job.start()
    expect(await first.exited).toBe(1)
    expect(first.stderr).toMatch(/Another driver \(epoch 2\) has taken over/)
    await send(texts(40, 80))
    await reaches(40, second)
    expect(valuesOf(first, second)).toEqual(numbers(0, 80))
  })

  it('fences a frozen one, which can change neither the checkpoint nor the group when it wakes', async () => {
    const { job, send, topic } = await setUp({ values: texts(0, 200) })
    const first = job.start()
    await held(first)
    first.signalAll('SIGSTOP')
    job.open('go')
    await send(texts(200, 300))
    expect(valuesOf(await job.catchUp())).toEqual(numbers(0, 300))
    const checkpoint = await job.checkpoint()

    first.signalAll('SIGCONT')
    expect(await first.exited).toBe(1)
    expect(await job.checkpoint()).toEqual(checkpoint)
    expect(await client.groupOffsets(job.groupId, topic)).toEqual([75, 75, 75, 75])
  })
})

describe('an executor', () => {
  it.each(['SIGKILL', 'SIGSTOP'])('that gets %s in a batch costs a rerun, and no record', async (signal) => {
    const { job } = await setUp({ values: texts(0, 200) })
    const run = job.start()
    process.kill((await held(run)).held, signal)
    job.open('go')
    await reaches(200, run)
    expect(valuesOf(run)).toEqual(numbers(0, 200))
    expect(run.printed.filter((line) => line.held).map(({ batchId, attempt }) => [batchId, attempt])).toEqual([
      [1, 0],
      [1, 1],
    ])
  })

  it('that gets SIGTERM serves its batch to the end, and is then replaced', async () => {
    const { job } = await setUp({ values: texts(0, 200) })
    const run = job.start()
    const { held: pid } = await held(run)
    process.kill(pid, 'SIGTERM')
    await expect.poll(() => run.status(), { timeout: 30_000 }).toMatchObject({ executors: 1 })
    job.open('go')
    await eventually(() => !isAlive(pid))
    await expect.poll(() => run.status(), { timeout: 30_000 }).toMatchObject({ executors: 2, batchId: 1, records: 200 })
    expect(run.printed.filter((line) => line.held)).toHaveLength(1)
  })

  it('that is lost before collect() fails the attempt, even if the callback catches the error', async () => {
    const { job } = await jobOnNewTopic({
      values: texts(0, 5),
      body: `source('in').map((record) => Number(record.value)).foreachBatch(async (batch) => {
        emit({ held: true })
        await gate('go')
        const collecting = batch.collect()
        await setTimeout(50)
        emit({ values: await collecting.catch(() => []) })
      })`,
    })
    const run = job.start()
    await held(run)
    process.kill(run.executors['executor-1'], 'SIGKILL')
    await run.logged(/executor was lost/)
    job.open('go')
    await reaches(5, run)
    expect(valuesOf(run)).toEqual(numbers(0, 5))
  })

  it('and a driver that are busy for longer than the heartbeat allows are not taken for dead', async () => {
    const { job } = await jobOnNewTopic({
      values: ['a'],
      body: `const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 13_000)
        source('in').map((record) => (block(), record.value)).foreachBatch(async (batch) => { block(); emit(await batch.collect()) })`,
    })
    const run = await job.catchUp()
    expect(run.printed).toEqual([['a']])
    expect(run.stderr).not.toContain('lost')
  })

  it('may die at any time under load, and no record is missed', async () => {
    const { job, send } = await setUp({ spec: { executors: { replicas: 3 } } })
    const run = job.start()
    await run.running()
    let sent = 0
    for (const id of ['executor-1', 'executor-3', 'executor-2', 'executor-1']) {
      const pid = await eventually(() => isAlive(run.executors[id]) && run.executors[id])
      await send(texts(sent, (sent += 5000)))
      process.kill(pid, 'SIGKILL')
      await send(texts(sent, (sent += 5000)))
      await reaches(sent - 5000, run)
    }
    await reaches(sent, run)
    expect(valuesOf(run)).toEqual(numbers(0, sent))
  })
})

describe('the checkpoint', () => {
  it.each([
    ['is damaged', (text) => text.slice(0, 40), /CheckpointUnreadable/],
    ['has a newer version', (text) => text.replace('"version": 2', '"version": 3'), /has version 3.*newer Millrace/],
  ])('stops the job and stays as it is when it %s', async (_, damage, expected) => {
    const { job } = await setUp({ values: texts(0, 4) })
    await job.catchUp()
    const text = damage(readFileSync(job.checkpointFile, 'utf8'))
    writeFileSync(job.checkpointFile, text)
    const run = await job.catchUp()
    expect([run.code, run.stdout]).toEqual([1, ''])
    expect(run.stderr).toMatch(expected)
    expect(readFileSync(job.checkpointFile, 'utf8')).toBe(text)
  })

  it('does not advance when standard output is closed', async () => {
    const { job } = await jobOnNewTopic({ values: ['a'], body: `source('in').print()` })
    const run = job.start()
    run.child.stdout.destroy()
    expect(await run.exited).toBe(1)
    expect(await job.offsets()).toEqual([0])
  })
})
