import { describe, expect, it } from 'vitest'
import { numbers, sorted, texts } from '../support/job.ts'
import { client, jobOnNewTopic } from '../support/kafka/shared.ts'
import { connectedJob, consume, createTable, payloadsOf, sql } from '../support/servers/shared.ts'

async function withDeadLetters({ body, timeout, ...options }) {
  const [out, dead] = [await client.createTopic({ config: { 'max.message.bytes': 5000 } }), await client.createTopic()]
  const made = await jobOnNewTopic({
    ...options,
    body: body.replaceAll('OUT', `'${out}'`),
    spec: { onRecordError: { action: 'DeadLetter', topic: dead, timeout } },
  })
  return { ...made, out, dead }
}

const byOffset = (letters) => letters.toSorted((a, b) => a.headers['millrace-offset'] - b.headers['millrace-offset'])

it('records that fail in decoding, in code and in the output become dead letters once, also across a kill', async () => {
  const body = `const numbers = source('in', { value: formats.json() })
      .map(({ value }) => { if (value === 2) throw new Error('two'); return value })
      .mapAsync(async (n) => { if (n === 4) throw new Error('four'); return n })
    numbers.toKafka(OUT, (n) => ({ value: n === 3 ? 'x'.repeat(9000) : String(n) }))
    numbers.foreachBatch(() => process.env.KILL && process.kill(0, 'SIGKILL'))`
  const { job, topic, out, dead } = await withDeadLetters({
    body,
    values: ['0', { key: 'k', value: '{oops', headers: { own: 'h' } }, '2', '3', '4', '5'],
  })
  expect((await job.catchUp([], { env: { KILL: '1' } })).code).toBe('SIGKILL')
  expect((await job.catchUp(['--executors', '2'])).code).toBe(0)
  expect(await payloadsOf(out)).toEqual(['0', '5'])
  const letter = (offset, error) => ({
    'millrace-topic': topic,
    'millrace-partition': '0',
    'millrace-offset': offset,
    'millrace-error': expect.stringMatching(error),
  })
  expect(byOffset(await consume(dead))).toMatchObject([
    { key: 'k', payload: '{oops', headers: { own: 'h', ...letter('1', /value cannot be decoded/) } },
    { payload: '2', headers: letter('2', /map failed at job.yaml:\d+: Error: two/) },
    { payload: '3', headers: letter('3', /max.message.bytes/) },
    { payload: '4', headers: letter('4', /Error: four/) },
  ])
  expect((await job.checkpoint()).counters).toEqual([['millrace:badRecords', 4]])
})

it('a record that fails halfway leaves nothing in a total, and after a shuffle the item is the dead letter', async () => {
  const body = `source('in')
    .flatMap(({ value }) => value.split(' '))
    .mapToPair((word) => { if (word === '!') throw new Error('no word'); return [word, 1] })
    .reduceByKey((a, b) => a + b)
    .mapWithState((word, count, state) => { state.update(count); if (word === 'd') throw new Error('no d'); return [word, count] })
    .toKafka(OUT, ([word, count]) => { if (word === 'c') throw new Error('no c'); return { value: word + count } })`
  const { job, out, dead } = await withDeadLetters({ body, partitions: 2, values: ['a b', 'a ! b', 'a c c d'] })
  expect((await job.catchUp(['--executors', '2'])).code).toBe(0)
  expect(new Set(await payloadsOf(out))).toEqual(new Set(['a2', 'b1']))
  expect((await payloadsOf(dead)).toSorted((a, b) => a.localeCompare(b))).toEqual(['["c",2]', '["d",1]', 'a ! b'])
  expect((await job.checkpoint()).state.operators).toMatchObject([{ keys: 3 }])
})

it("a key's bad first value is blamed, and not those that it is combined with", async () => {
  const body = `source('in', { value: formats.json() }).mapToPair(({ value }) => ['k', value])
    .reduceByKey((a, b) => ({ n: a.n + b.n })).toKafka(OUT, ([, { n }]) => ({ value: String(n) }))`
  const { job, out, dead } = await withDeadLetters({
    body,
    partitions: 2,
    values: ['null', '{"n":1}', 'null', '{"n":2}', 'null', '{"n":3}'],
  })
  expect((await job.catchUp()).code).toBe(0)
  expect(await payloadsOf(out)).toEqual(['6'])
  expect(await payloadsOf(dead)).toEqual(['null', 'null', 'null'])
})

it('an item that is no pair is blamed on the step that needs one', async () => {
  const body = `source('in').map(({ value }) => value).reduceByKey((a) => a).print()`
  const { job, dead } = await withDeadLetters({ body, values: ['a'] })
  expect((await job.catchUp()).code).toBe(0)
  expect(await consume(dead)).toMatchObject([{ headers: { 'millrace-error': expect.stringMatching(/^reduceByKey/) } }])
})

it('of equal items after a shuffle, only the one that fails is left out', async () => {
  const body = `source('in').mapToPair(({ value }) => ['k', Number(value)]).mapWithState((_, amount, state) => {
      const left = (state.getOption() ?? 100) - amount
      if (left < 0) throw new Error('overdrawn')
      state.update(left)
      return left
    }).toKafka(OUT, (left) => ({ value: String(left) }))`
  const { job, out, dead } = await withDeadLetters({ body, values: ['50', '50', '50'] })
  expect((await job.catchUp()).code).toBe(0)
  expect(await payloadsOf(out)).toEqual(['50', '0'])
  expect(await payloadsOf(dead)).toEqual(['["k",50]'])
})

it('a timestamp that the topic would refuse makes a bad record', async () => {
  const body = `source('in').toKafka(OUT, ({ value }) => ({ value, timestamp: Date.now() + Number(value) }))`
  const { job, out, dead } = await withDeadLetters({ body, values: ['0', '86400000'] })
  expect((await job.catchUp()).code).toBe(0)
  expect([await payloadsOf(out), await payloadsOf(dead)]).toEqual([['0'], ['86400000']])
})

it('Skip passes over thousands of bad records in a batch, and calls foreachPartition once for each good one', async () => {
  const body = `source('in', { value: formats.json() }).map(({ value }) => value).foreachPartition((values) => emit(values))`
  const values = numbers(0, 9000).map((n) => (n % 6 === 0 || n % 6 === 2 ? '?' : String(n)))
  const { job } = await jobOnNewTopic({ body, values, partitions: 2, spec: { onRecordError: { action: 'Skip' } } })
  const run = await job.catchUp()
  expect(sorted(run.printed.flat())).toEqual(values.filter((value) => value !== '?').map(Number))
})

it.each(['map', 'mapAsync'])('a passing fault in %s is tried again, and is no bad record', async (operator) => {
  const body = `source('in')
    .${operator}(({ value }) => { if (!existsSync('up')) throw Object.assign(new Error('down'), { code: 'ECONNREFUSED' }); return value })
    .toKafka(OUT, (value) => ({ value }))`
  const { job, out, dead } = await withDeadLetters({ body, values: ['a', 'b'] })
  const run = job.start()
  await run.reports({ state: 'Blocked', reason: 'PassingFault' })
  job.open('up')
  await run.reports({ state: 'Running', records: 2 })
  await expect.poll(() => payloadsOf(out)).toEqual(['a', 'b'])
  expect(await consume(dead)).toEqual([])
})

describe('a record that costs its executor', () => {
  const jobWith = (operator, fault) =>
    `source('in').${operator}(({ value }) => { if (value === '137') { ${fault} } return value }).toKafka(OUT, (value) => ({ value }))`

  it.each([
    ['a signal', 'map', `process.kill(process.pid, 'SIGKILL')`, undefined],
    ['filling the heap', 'map', 'for (const heap = []; ; ) heap.push(new Array(1e5).fill(1.5))', undefined],
    ['an endless loop', 'map', 'for (;;);', '1s'],
    ['a call that never ends', 'mapAsync', 'return new Promise(() => {})', '1s'],
  ])('by %s is found and set aside', async (_, operator, fault, timeout) => {
    const { job, out, dead } = await withDeadLetters({
      body: jobWith(operator, fault),
      timeout,
      partitions: 2,
      values: texts(0, 300),
    })
    expect((await job.catchUp([], { env: { NODE_OPTIONS: '--max-old-space-size=128' } })).code).toBe(0)
    expect(await consume(dead)).toMatchObject([
      { payload: '137', headers: { 'millrace-partition': '1', 'millrace-offset': '68' } },
    ])
    expect(sorted((await payloadsOf(out)).map(Number))).toEqual(numbers(0, 300).filter((n) => n !== 137))
  })

  it('leaves the others where repartition had dealt them', async () => {
    const body = `source('in').map(({ value }) => value).repartition(2)
      .map((value) => { if (value === '1') process.exit(1); return value })
      .toPostgres('db', async (tx, values) => { for (const value of values) await tx.query('insert into TABLE values ($1)', [value]) })`
    const table = await createTable('n int')
    const { job } = await connectedJob({
      body: body.replace('TABLE', table),
      values: texts(0, 8),
      spec: { onRecordError: { action: 'Skip' } },
    })
    expect((await job.catchUp()).code).toBe(0)
    expect(await sql(`select * from ${table} order by 1`)).toEqual(['0', ...texts(2, 8)])
  })

  it("is found in toKafka's own function", async () => {
    const body = `source('in').toKafka(OUT, ({ value }) => { if (value === '3') process.exit(1); return { value } })`
    const { job, out, dead } = await withDeadLetters({ body, values: texts(0, 5) })
    expect((await job.catchUp()).code).toBe(0)
    expect([await payloadsOf(out), await payloadsOf(dead)]).toEqual([['0', '1', '2', '4'], ['3']])
  })

  it('is not blamed when every record does', async () => {
    const { job, dead } = await withDeadLetters({
      body: `source('in').map(() => process.exit(1)).print()`,
      values: texts(0, 2),
    })
    expect(await job.catchUp()).toMatchObject({ code: 1, stderr: expect.stringContaining('no single record does') })
    expect(await consume(dead)).toEqual([])
  })

  it('is named under Fail, by a search that outlasts its driver', async () => {
    const body = jobWith('map', 'process.exit(3)').replace('OUT', `'${await client.createTopic()}'`)
    const { job } = await jobOnNewTopic({ body, partitions: 2, values: texts(0, 300) })
    const first = job.start()
    await first.logged(/Looking for a record[^]*Looking for a record/)
    first.signalAll('SIGKILL')
    expect((await job.checkpoint()).plan.suspicion).toMatchObject({ range: 1 })
    expect(await job.catchUp()).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/partition 1, offset 68 costs its executor each time/),
    })
  })

  it('is not suspected in a batch that is only slow', async () => {
    const body = `source('in').map(({ value }) => { Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100); return value }).toKafka(OUT, (value) => ({ value }))`
    const { job, out } = await withDeadLetters({ body, timeout: '1s', values: texts(0, 30) })
    expect((await job.catchUp()).stderr).not.toContain('no progress')
    expect(await payloadsOf(out)).toEqual(texts(0, 30))
  })
})
