import { describe, expect, it, onTestFinished } from 'vitest'
import { unique } from '../../dev/kafka/client.ts'
import { eventually } from '../../dev/poll.ts'
import { PASSWORD, psql, startPostgres } from '../../dev/servers/postgres.ts'
import { runToEnd, texts } from '../support/job.ts'
import { postgresAt, redisAt, secretRef, secretWith } from '../support/servers/connections.ts'
import { redisCli, startRedis, startRedisCluster } from '../support/servers/redis.ts'
import { connectedJob, createTable, redis, sql } from '../support/servers/shared.ts'

const insertInto = (table) => `source('in').toPostgres('db', async (tx, records) => {
  for (const { value } of records) await tx.query('insert into ${table} values ($1)', [value])
})`
const failsWith = (pattern) => ({ code: 1, stderr: expect.stringMatching(pattern) })

describe('toPostgres', () => {
  it('upserts in bulk and in order, with keys that repeat and names that need quoting', async () => {
    const table = await createTable('"the ""key" text primary key, total int, "order" text')
    const body = `source('in')
      .flatMap(({ value }) => Array.from({ length: 12_000 }, (_, n) => ({ 'the "key': "';--" + n, total: 2, order: value })))
      .toPostgres('db', upsert({ table: 'public.${table}', key: ['the "key'], add: ['total'] }))`
    const { job } = await connectedJob({ body, values: ['a', 'b', 'c'] })
    expect((await job.catchUp()).code).toBe(0)
    expect(await sql(`select count(*), total, "order" from ${table} group by 2, 3`)).toEqual(['12000|6|c'])
  })

  it('under Skip leaves out only the rows that a statement of their own would refuse, and stops at a mistake in the job', async () => {
    const table = await createTable('id int primary key, seat text unique, count int, at timestamptz')
    const body = (add) =>
      `source('in').map(({ value }) => JSON.parse(value)).toPostgres('db', upsert({ table: '${table}', key: ['id'], add: ['${add}'] }))`
    const rows = [
      { id: 1, seat: 'A', count: 100 },
      { id: 1, seat: 'B', count: null },
      { id: 2, seat: 'A', count: 1 },
      { id: 1, count: 50, at: 1735690101 },
      { id: 1, count: 1 },
    ]
    const values = rows.map((row) => JSON.stringify(row))
    const { job } = await connectedJob({ body: body('cuont'), values, spec: { onRecordError: { action: 'Skip' } } })
    expect(await job.catchUp()).toMatchObject(failsWith(/add names "cuont".*Did you mean "count"/))
    job.change({ body: body('count') })
    expect(await job.catchUp()).toMatchObject({ code: 0, stderr: expect.stringMatching(/column \\?"at.*is a number/) })
    expect(await sql(`select * from ${table} order by id`)).toEqual(['1|B|101|', '2|A|1|'])
  })

  it('names the record that has a NUL byte, and Skip writes the others once', async () => {
    const table = await createTable('value text')
    const { job, respec } = await connectedJob({ body: insertInto(table), values: ['a', 'b', 'c\0', 'd'] })
    expect(await job.catchUp()).toMatchObject(failsWith(/partition 0, offset 2: .*0x00/))
    expect(await sql(`select * from ${table}`)).toEqual([])
    respec({ onRecordError: { action: 'Skip' } })
    expect((await job.catchUp()).code).toBe(0)
    expect(await sql(`select * from ${table}`)).toEqual(['a', 'b', 'd'])
  })

  it('takes neither a missing table nor an outage for a bad record', async () => {
    const server = await startPostgres()
    onTestFinished(() => server.stop())
    const spec = { connections: [postgresAt(server.port)], onRecordError: { action: 'Skip' } }
    const { job, send } = await connectedJob({ body: insertInto('later'), values: ['a'], spec })
    expect(await job.catchUp()).toMatchObject(failsWith(/relation "later" does not exist/))
    await psql(server.port, 'create table later (value text)')
    const run = job.start()
    await run.reports({ records: 1 })
    await server.halt()
    await send(['b'])
    await run.reports({ state: 'Blocked', reason: 'ConnectionFailed' })
    await server.resume()
    await run.reports({ state: 'Running', records: 2 })
    expect(await psql(server.port, 'select * from later')).toEqual(['a', 'b'])
  })

  it('does not take a sequence that has run out for a bad record', async () => {
    const table = await createTable('value text, id int generated always as identity (maxvalue 2)')
    const spec = { onRecordError: { action: 'Skip' } }
    const { job } = await connectedJob({ body: insertInto(table), values: ['a', 'b', 'c'], spec })
    expect(await job.catchUp()).toMatchObject(failsWith(/reached maximum value/))
    await sql(`alter table ${table} alter id set maxvalue 100`)
    expect((await job.catchUp()).code).toBe(0)
    expect(await sql(`select value from ${table}`)).toEqual(['a', 'b', 'c'])
  })

  it('blames the record for a parameter that has no text and for a deferred constraint, but not for bad code', async () => {
    const table = await createTable('value text unique deferrable initially deferred')
    const body = insertInto(table).replace('[value]', "[value === 'big' ? { n: NaN } : value]")
    const { job, send } = await connectedJob({
      body,
      values: ['a', 'big', 'b', 'a'],
      spec: { onRecordError: { action: 'Skip' } },
    })
    expect((await job.catchUp()).code).toBe(0)
    expect(await sql(`select * from ${table}`)).toEqual(['a', 'b'])
    await send(['c'])
    job.change({ body: insertInto(table).replace('[value]', '[value, value]') })
    expect(await job.catchUp()).toMatchObject(failsWith(/supplies 2 parameters/))
    job.change({ body: `source('in').toPostgres('db', (tx) => tx.qeury('select 1'))` })
    expect(await job.catchUp()).toMatchObject(failsWith(/qeury is not a function/))
  })

  it('does not take a transaction for written when its function swallowed an error', async () => {
    const body = `source('in').toPostgres('db', (tx) => tx.query('select 1 / 0').catch(() => {}))`
    const { job } = await connectedJob({ body, values: ['a'] })
    expect(await job.catchUp()).toMatchObject(failsWith(/division by zero/))
  })

  it('lets new code rewrite a partly written batch only when told to', async () => {
    const table = await createTable('value text')
    const body = `${insertInto(table)}\nsource('in').foreachBatch(() => { throw new Error('no') })`
    const { job, respec } = await connectedJob({ body, values: ['a'] })
    await job.catchUp()
    job.change({ body: insertInto(table) })
    expect(await job.catchUp()).toMatchObject(
      failsWith(/written part of batch 1 to toPostgres-1.*acceptRepeatOfBatch to 1/),
    )
    job.change({ body: insertInto(table).replace(/\)$/, ", { name: 'renamed' })") })
    expect(await job.catchUp()).toMatchObject(failsWith(/written part of batch 1 to toPostgres-1/))
    respec({ checkpoint: { acceptRepeatOfBatch: 1 } })
    expect((await job.catchUp()).code).toBe(0)
    expect(await sql(`select * from ${table}`)).toEqual(['a', 'a'])
  })
})

describe('toRedis', () => {
  it('writes several keys to a cluster under a hash tag, and refuses any other', async () => {
    const cluster = await startRedisCluster()
    onTestFinished(() => cluster.stop())
    const write = (prefix, options) =>
      `source('in').toRedis('cache', (tx, records) => { for (const { value } of records) tx.command('INCR', '${prefix}' + value) }, ${options})`
    const spec = { connections: [{ name: 'cache', redis: cluster.redis }], checkpoint: { store: 'Redis' } }
    const { job } = await connectedJob({ partitions: 3, values: texts(0, 6), spec, body: write('', '{}') })
    expect(await job.catchUp()).toMatchObject(failsWith(/needs the option hashTag/))
    job.change({ body: write('', `{ hashTag: 'n' }`) })
    expect(await job.catchUp()).toMatchObject(failsWith(/lacks the output's hash tag \{n\}/))
    job.change({ body: write('{n}', `{ hashTag: 'n' }`) })
    expect((await job.catchUp()).code).toBe(0)
    expect(await redisCli(cluster.port, 'mget', ...texts(0, 6).map((n) => `{n}${n}`))).toEqual(Array(6).fill('1'))
  })

  it('waits while its slot moves to another node', async () => {
    const cluster = await startRedisCluster()
    onTestFinished(() => cluster.stop())
    const body = `source('in').toRedis('cache', (tx, [{ value }]) => tx.command('INCR', '{b}' + value), { hashTag: 'b' })`
    const spec = { connections: [{ name: 'cache', redis: cluster.redis }] }
    const { job, send } = await connectedJob({ values: ['old'], spec, body })
    const run = job.start()
    await run.reports({ records: 1 })
    // The first node has this slot.
    const [slot] = await redisCli(cluster.port, 'cluster', 'keyslot', 'b')
    const [from, to] = cluster.ports
    const [[fromId], [toId]] = await Promise.all([from, to].map((port) => redisCli(port, 'cluster', 'myid')))
    expect(await redisCli(to, 'cluster', 'setslot', slot, 'importing', fromId)).toEqual(['OK'])
    expect(await redisCli(from, 'cluster', 'setslot', slot, 'migrating', toId)).toEqual(['OK'])
    await send(['new'])
    await run.reports({ state: 'Blocked', reason: 'ConnectionFailed' })
    const keys = await redisCli(from, 'cluster', 'getkeysinslot', slot, 10)
    await redisCli(from, 'migrate', '127.0.0.1', to, '', 0, 5000, 'keys', ...keys)
    for (const port of [to, from]) await redisCli(port, 'cluster', 'setslot', slot, 'node', toId)
    await run.reports({ state: 'Running', records: 2 })
    expect(await redisCli(to, 'mget', '{b}old', '{b}new')).toEqual(['1', '1'])
  })

  it.each(['exactly-once', 'at-least-once'])('waits for a server that is full, %s', async (delivery) => {
    const server = await startRedis({ settings: ['maxmemory 1'] })
    onTestFinished(() => server.stop())
    const body = `source('in').toRedis('cache', (tx) => tx.command('INCR', 'n'), { delivery: '${delivery}' })`
    const spec = { connections: [{ name: 'cache', redis: { addresses: [server.address], database: 3 } }] }
    const { job } = await connectedJob({ values: ['a'], spec, body })
    const run = job.start()
    await run.reports({ state: 'Blocked', reason: 'ConnectionFailed' })
    await redisCli(server.port, 'config', 'set', 'maxmemory', 0)
    await run.reports({ state: 'Running', records: 1 })
    expect(await redisCli(server.port, '-n', 3, 'get', 'n')).toEqual(['1'])
    expect(await redisCli(server.port, '-n', 3, 'keys', '*absent')).toEqual([])
  })

  it('blames the record for an argument that would change, and writes nothing after a misspelled command', async () => {
    const key = unique('key')
    const body = (first) => `source('in').toRedis('cache', (tx, records) => {
      tx.command('${first}', '${key}')
      const bytes = new Uint8Array(1)
      for (const { value } of records) {
        bytes[0] = value.charCodeAt(0)
        tx.command('RPUSH', '${key}', { half: '😀'.slice(0, 1), id: 2 ** 60, round: 1e18, big: 2n ** 60n }[value] ?? bytes)
      }
    })`
    const values = ['a', 'half', 'id', 'round', 'big', 'z']
    const { job } = await connectedJob({ body: body('LELN'), values, spec: { onRecordError: { action: 'Skip' } } })
    expect(await job.catchUp()).toMatchObject(failsWith(/refused LELN: .*Unknown.* Nothing of the partition/))
    expect(await redis('exists', key)).toEqual(['0'])
    job.change({ body: body('LLEN') })
    expect((await job.catchUp()).code).toBe(0)
    expect(await redis('lrange', key, 0, -1)).toEqual(['a', '1000000000000000000', '1152921504606846976', 'z'])
  })

  it('reports a command that Redis refuses, and does not run its neighbours again', async () => {
    const key = unique('key')
    const body = `source('in').toRedis('cache', (tx) => { tx.command('INCR', '${key}'); tx.command('LPUSH', '${key}', 'x') })`
    const { job } = await connectedJob({ body, values: ['a'] })
    expect(await job.catchUp()).toMatchObject(failsWith(/Redis refused LPUSH: WRONGTYPE/))
    expect((await job.catchUp()).code).toBe(0)
    expect(await redis('get', key)).toEqual(['1'])
  })
})

describe('a user with few rights', () => {
  const examine = async (job) => {
    const { stdout } = await runToEnd(['doctor', 'job.yaml', '-o', 'json'], { cwd: job.folder })
    return JSON.parse(stdout).find(({ step }) => step.startsWith('Connection'))
  }
  /** Waits until the job says what to run for `subject`, and returns that. */
  const adviceOn = async (run, subject) => {
    const line = await eventually(
      () =>
        run.stderr.split('\n').find((text) => text.includes(subject) && text.includes('DatabaseAccessDenied')) ?? false,
    )
    return /administrator run: (.*) reason=/.exec(line)[1]
  }

  it('is told the DDL for the checkpoint and the markers, by doctor too, and goes on once it is applied', async () => {
    const server = await startPostgres()
    onTestFinished(() => server.stop())
    const admin = (text) => psql(server.port, text)
    await admin(`revoke all on database postgres from public; revoke all on schema public from public;
      create user "App" password '${PASSWORD.replaceAll("'", "''")}'; grant connect on database postgres to "App";
      create schema app; grant usage on schema app to "App";
      create table app.seen (value text primary key); grant select, insert on app.seen to "App"`)
    const body = (table) =>
      `source('in').map(({ value }) => ({ value })).toPostgres('db', upsert({ table: '${table}', key: ['value'] }))`
    const spec = { connections: [{ ...postgresAt(server.port), username: 'App' }], checkpoint: { store: 'Postgres' } }
    const { job, send } = await connectedJob({ body: body('app.sene'), values: texts(0, 5), spec })
    const found = await examine(job)
    expect(found).toMatchObject({ result: 'failed', message: expect.stringContaining('"app.sene" does not exist') })

    job.change({ body: body('app.seen') })
    const run = job.start()
    for (const table of ['public.millrace_checkpoints', 'public.millrace_markers_v1']) {
      const advice = await adviceOn(run, table)
      expect(found.message).toContain(advice.slice(advice.indexOf('create table')))
      await admin(advice)
    }
    await run.reports({ state: 'Running', records: 5 })
    await admin('revoke update on millrace_markers_v1 from "App"')
    await send(['5'])
    await admin(await adviceOn(run, 'may not read and write'))
    await run.reports({ state: 'Running', records: 6 })
    expect(await admin('select * from app.seen')).toEqual(texts(0, 6))

    await run.stop()
    await admin('drop table millrace_markers_v1, millrace_checkpoints; grant create on schema public to "App"')
    expect(await examine(job)).toMatchObject({ result: 'ok' })
    expect(await admin("select tablename from pg_tables where schemaname = 'public'")).toEqual([])
  })

  it('is told the ACL for the checkpoint and the markers, by doctor too, and loses nothing to a key that it may not write', async () => {
    const server = await startRedis({ settings: ['user app on >secret ~app:* +incr +hmget'] })
    onTestFinished(() => server.stop())
    const admin = (...words) => redisCli(server.port, ...words)
    const body = `source('in').toRedis('cache', (tx, records) => { for (const { value } of records) tx.command('INCR', value) })`
    const connection = { ...redisAt(server.port), username: 'app', passwordSecretRef: secretRef('password') }
    const spec = { connections: [connection], checkpoint: { store: 'Redis' } }
    const documents = [secretWith({ password: 'secret' })]
    const { job, send } = await connectedJob({ body, values: ['app:a'], spec, documents })
    const found = await examine(job)
    expect(found.result).toBe('failed')

    const run = job.start()
    for (const key of [`millrace:checkpoint:default:${job.name}`, 'millrace:markers:v1:*']) {
      const advice = await adviceOn(run, key)
      expect(found.message).toContain(advice)
      expect(await admin(...advice.split(' '))).toEqual(['OK'])
    }
    await run.reports({ state: 'Running', records: 1 })
    await send(['other:b', 'app:a'])
    expect(await run.exited).toBe(1)
    expect(run.stderr).toMatch(/refused INCR: .* Nothing of the partition/)
    await admin('acl', 'setuser', 'app', '~other:*')
    expect((await job.catchUp()).code).toBe(0)
    expect(await admin('mget', 'app:a', 'other:b')).toEqual(['2', '1'])

    await admin('flushall')
    expect(await examine(job)).toMatchObject({ result: 'ok' })
    expect(await admin('dbsize')).toEqual(['0'])
    await admin('acl', 'setuser', 'app', '-hdel')
    expect(await examine(job)).toMatchObject({ result: 'failed', message: expect.stringContaining('+hdel') })
  })
})
