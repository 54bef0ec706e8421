import { describe, expect, it } from 'vitest'
import { moduleOf, texts } from '../support/job.ts'
import { jobOnNewTopic } from '../support/kafka/shared.ts'

describe('an error in user code', () => {
  it("names the manifest's line and the record, commits nothing, and the mended job goes on", async () => {
    const { job, topic } = await jobOnNewTopic({
      partitions: 2,
      values: ['1', '2', '3', '{oops'],
      body: `source('in')\n.map((record) => record.value)\n.map((value) => JSON.parse(value))\n.print()`,
    })
    const failed = await job.catchUp()
    expect(failed.code).toBe(1)
    expect(failed.stderr).toContain(
      `map failed at job.yaml:${job.lineOf('JSON.parse')}, on topic ${topic}, partition 1, offset 1: SyntaxError`,
    )
    expect(await job.offsets()).toEqual([0, 0])

    job.change({
      body: `source('in').map((record) => record.value).foreachBatch(async (batch) => emit([batch.id, await batch.collect()]))`,
    })
    expect((await job.catchUp()).printed[0]).toEqual([1, ['1', '3', '2', '{oops']])
  })

  it('names the imported file that threw, and its caller', async () => {
    const { job } = await jobOnNewTopic({
      values: ['a'],
      spec: { code: { path: 'job.ts' } },
      files: {
        'job.ts': `${moduleOf(`source('in').filter((record) => check(record)).print()`)}import { check } from './lib/check.ts'`,
        'lib/check.ts': `enum Verdict { Bad = 'bad' }\n\nexport function check(_: unknown): boolean {\n  throw new RangeError(Verdict.Bad)\n}`,
      },
    })
    expect((await job.catchUp()).stderr).toMatch(
      /filter failed at lib\/check.ts:4, on .* offset 0: RangeError: bad\n +at lib\/check.ts:4\n +at job.ts:7\n/,
    )
  })

  it.each([
    [
      'a reducer',
      `.mapToPair(() => ['k', 1]).reduceByKey(() => { throw new Error('no') }).print()`,
      /reduceByKey failed at LINE, on .* offset 1: Error: no/,
    ],
    [
      'a step after a shuffle',
      `.mapToPair(() => ['k', 1]).reduceByKey((a) => a).map(() => { throw 'text' }).print()`,
      /map failed at LINE, on key group \d+ of batch 1, after a shuffle: 'text'/,
    ],
    [
      'foreachPartition',
      `.foreachPartition(async () => { throw new Error('down') }, { name: 'db' })`,
      /foreachPartition "db" failed at LINE, on .* offsets 0 to 2: Error: down/,
    ],
    [
      'foreachBatch',
      `.foreachBatch(async () => { throw new Error('down') })`,
      /foreachBatch failed at LINE, on batch 1: Error: down/,
    ],
    ['an async filter', `.filter(async () => false).print()`, /filter failed at LINE, .* must be synchronous/],
    [
      'a flatMap that returns text',
      `.flatMap((record) => record.value).print()`,
      /flatMap failed at LINE, .* returned a string/,
    ],
    ['a pair of three', `.mapToPair(() => [1, 2, 3]).print()`, /mapToPair failed at LINE, .* got an array of 3/],
    [
      'a value that cannot be shuffled',
      `.mapToPair(() => ['k', () => 1]).reduceByKey((a) => a).print()`,
      /reduceByKey failed at LINE, .* cannot be sent/,
    ],
    [
      'a promise that nothing awaits',
      `.foreachPartition(() => { Promise.reject(new Error('stray')); return setTimeout(5000) })`,
      /outside any operator at LINE, .*Error: stray/,
    ],
    [
      'a promise on the driver that nothing awaits',
      `.foreachBatch(() => { Promise.reject(new Error('stray')); return setTimeout(5000) })`,
      /outside any operator at LINE, .*Error: stray/,
    ],
    ['process.exit', `.map(() => process.exit(3)).print()`, /called process.exit\(3\)/],
  ])('is explained for %s', async (_, chain, expected) => {
    const { job } = await jobOnNewTopic({ values: texts(0, 3), body: `source('in')${chain}` })
    const run = await job.catchUp()
    expect(run.code).toBe(1)
    expect(run.stderr).toMatch(
      new RegExp(`driver: .*${expected.source.replace('LINE', `job.yaml:${job.lineOf("source('in')")}`)}`),
    )
    expect(await job.offsets()).toEqual([0])
  })

  it.each([
    [`source('inn').print()`, /failed to load at job.yaml:\d+: There is no source named "inn". Did you mean "in"\?/],
    [`source('in').map((record) => record)`, /The job has no output/],
  ])('is explained for the graph of %s', async (body, expected) => {
    const run = await (await jobOnNewTopic({ body })).job.catchUp()
    expect(run.code).toBe(1)
    expect(run.stderr).toMatch(expected)
  })

  it('is found when an executor builds another graph than the driver', async () => {
    const { job } = await jobOnNewTopic({
      values: ['a'],
      body: `source('in').print(); if (process.argv.includes('run')) source('in').print()`,
    })
    const run = job.start()
    await run.logged(/refused: its graph differs/)
    await expect
      .poll(() => run.status(), { timeout: 30_000 })
      .toMatchObject({ state: 'Blocked', reason: 'ExecutorRefused', batchId: 0 })
  })
})

it('process.exit(0) in foreachBatch is a failure that names the output', async () => {
  const body = `source('in').foreachBatch(() => process.exit(0), { name: 'report' })`
  const { job } = await jobOnNewTopic({ body, values: ['a'] })
  expect(await job.catchUp()).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/process.exit\(0\) in foreachBatch.*report/),
  })
})

it.each([
  ['a promise that never settles', 'new Promise(() => {})'],
  ['an endless loop', '{ for (;;); }'],
])('%s in foreachBatch is named', async (_, hang) => {
  const body = `source('in').foreachBatch(() => ${hang})`
  const { job } = await jobOnNewTopic({ body, values: ['a'], spec: { onRecordError: { timeout: '1s' } } })
  expect(await job.start().logged(/foreachBatch has not ended within 1000 ms/)).toBeTruthy()
})

it('a promise that nothing awaits is named when it rejects on an idle executor', async () => {
  const body = `source('in').foreachPartition(() => { gate('now').then(() => { throw new Error('unheard') }) })`
  const { job } = await jobOnNewTopic({ body, values: ['a'] })
  const run = job.start()
  await run.reports({ records: 1 })
  job.open('now')
  expect(await run.logged(/outside any operator at job.yaml:\d+.*unheard/)).toBeTruthy()
})
