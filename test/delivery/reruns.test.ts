// What must come out the same when a batch, or one call in it, runs again.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { moduleOf, texts } from '../support/job.ts'
import { client, jobOnNewTopic } from '../support/kafka/shared.ts'
import { connectedJob, createTable, payloadsOf, sql } from '../support/servers/shared.ts'

const KILL = `source('in').foreachBatch(async (batch) => (await batch.count()) && process.env.KILL && process.kill(0, 'SIGKILL'))`
const killed = { env: { KILL: '1' } }
const countersOf = async (job) => Object.fromEntries((await job.checkpoint()).counters)
const DOWN = `Object.assign(new Error('down'), { retriable: true })`

it.each([
  [
    'toPostgres',
    (table) => `toPostgres('db', (tx, rows) => (count(rows), tx.query('insert into ${table} values (1)')))`,
  ],
  ['toRedis', (table) => `toRedis('cache', (tx, rows) => (count(rows), tx.command('INCR', '${table}')))`],
])('a counter in %s counts each row once, through a retry and a rerun', async (_, output) => {
  const body = `let calls = 0
    const written = counter('rows')
    const count = (rows) => { written.add(rows.length); if (calls++ === 0) throw ${DOWN} }
    source('in').${output(await createTable('n int'))}
    ${KILL}`
  const { job } = await connectedJob({ body, values: texts(0, 4), partitions: 2 })
  expect((await job.catchUp([], killed)).code).toBe('SIGKILL')
  expect((await job.catchUp(['--executors', '2'])).code).toBe(0)
  expect(await countersOf(job)).toEqual({ rows: 4 })
})

it.each([
  ['mapAsync', (insert) => `mapAsync(async (n) => (check([n]), n), RETRY).toPostgres('db', ${insert})`],
  ['toPostgres', (insert) => `toPostgres('db', (tx, rows) => (check(rows), (${insert})(tx, rows)), RETRY)`],
])('after retry.attempts, a transient error in %s belongs to its record', async (_, steps) => {
  const table = await createTable('n text')
  const insert = `(tx, rows) => tx.query('insert into ${table} select unnest($1::text[])', [rows])`
  const body = `const RETRY = { retry: { attempts: 2 } }
    const check = (rows) => { if (rows.includes('2')) throw ${DOWN} }
    source('in').map(({ value }) => value).${steps(insert)}`
  const { job, respec } = await connectedJob({ body, values: texts(0, 5) })
  expect(await job.catchUp()).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/offset 2: .*all 2 of its tries/),
  })
  respec({ onRecordError: { action: 'Skip' } })
  expect((await job.catchUp()).code).toBe(0)
  expect(await sql(`select n from ${table} order by n`)).toEqual(['0', '1', '3', '4'])
})

it("an item that a session's aggregate refuses is skipped", async () => {
  const body = `const checked = ({ value }) => { if (value === '2') throw new Error('two'); return value }
    source('in').windowByEventTime({ time: ({ value }) => Number(value), gap: '1s' })
      .aggregate({ create: checked, add: (all, record) => all + checked(record), merge: (a, b) => a + b })
      .map(([, { value }]) => value).foreachBatch(async (batch) => emit(await batch.collect()))`
  const options = { source: { endingOffsets: 'latest' }, spec: { onRecordError: { action: 'Skip' } } }
  const { job } = await jobOnNewTopic({ body, values: texts(0, 5), ...options })
  expect((await job.catchUp()).printed.flat()).toEqual(['0134'])
  expect(await countersOf(job)).toMatchObject({ 'millrace:badRecords': 1 })
})

it('a window that has collected lists does not go on as a count', async () => {
  const bodyWith = (method) => `source('in').map(({ value }) => Number(value))
    .windowByEventTime({ time: (n) => n, length: '1h', name: 'hourly' }).${method}().print()`
  const { job } = await jobOnNewTopic({ body: bodyWith('collect'), values: ['1', '2'] })
  expect((await job.catchUp()).code).toBe(0)
  job.change({ body: bodyWith('count') })
  expect(await job.catchUp()).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/hourly.*holds lists.*holds counts/),
  })
})

it.each(['env', 'a package'])('after a crash, a change of %s counts as new code', async (changed) => {
  const out = await client.createTopic()
  const files = {
    'job.ts': `import 'router'\n${moduleOf(`source('in').toKafka('${out}', ({ value }) => ({ value }))\n${KILL}`)}`,
    'node_modules/router/package.json': '{ "version": "1.0.0", "dependencies": { "hash": "*" } }',
    'node_modules/router/index.js': '',
    'node_modules/hash/package.json': '{ "version": "1" }',
  }
  const { job } = await jobOnNewTopic({ files, values: ['a'] })
  const useVersion = (version) => {
    job.change({
      spec: { code: { path: 'job.ts' }, env: [{ name: 'RULES', value: changed === 'env' ? version : '1' }] },
    })
    if (changed !== 'env')
      writeFileSync(join(job.folder, 'node_modules/hash/package.json'), JSON.stringify({ version }))
  }
  useVersion('1')
  expect((await job.catchUp([], killed)).code).toBe('SIGKILL')
  useVersion('2')
  expect(await job.catchUp()).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/may have written part of batch/),
  })
  useVersion('1')
  expect((await job.catchUp()).code).toBe(0)
  expect(await payloadsOf(out)).toEqual(['a'])
})
