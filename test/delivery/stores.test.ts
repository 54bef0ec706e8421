import { describe, expect, it } from 'vitest'
import { eventually } from '../../dev/poll.ts'
import { PASSWORD, startPostgres } from '../../dev/servers/postgres.ts'
import { startZooKeeper, zooKeeperGet, zooKeeperShell } from '../../dev/servers/zookeeper.ts'
import { LocalJob, texts } from '../support/job.ts'
import { API, KafkaProxy } from '../support/kafka/proxy.ts'
import { servers } from '../support/kafka/shared.ts'
import { certificateFor } from '../support/servers/certificates.ts'
import { postgresAt, redisAt, secretRef, secretWith, zooKeeperAt } from '../support/servers/connections.ts'
import { redisCli, startRedis, startRedisSentinel } from '../support/servers/redis.ts'
import { connectedJob, connections, own, ports, redis, sql } from '../support/servers/shared.ts'

async function valuesOf(job) {
  const run = await job.catchUp()
  expect(run.code).toBe(0)
  return run.printed.flat()
}

describe('changing checkpoint.store', () => {
  it('carries the checkpoint through every store and back', async () => {
    const { job, send, respec } = await connectedJob({})
    for (const [round, store] of [
      'ConfigMap',
      'Postgres',
      'Redis',
      'Kafka',
      'ZooKeeper',
      'Postgres',
      'ConfigMap',
    ].entries()) {
      respec({ checkpoint: { store } })
      await send([String(round)])
      expect(await valuesOf(job), store).toEqual([String(round)])
    }
  })

  it('takes a second name for the same store as no move', async () => {
    const { job, send, respec } = await connectedJob({ values: ['a'], spec: { checkpoint: { store: 'Redis' } } })
    await valuesOf(job)
    const renamed = { ...redisAt(ports.redis), name: 'renamed' }
    for (const [value, others] of Object.entries({ b: connections, c: [] })) {
      respec({ checkpoint: { store: 'Redis', connection: 'renamed' }, connections: [...others, renamed] })
      await send([value])
      expect(await valuesOf(job)).toEqual([value])
    }
  })

  it('fences a driver that still uses the old store', async () => {
    const { job, send, respec } = await connectedJob({ values: ['a'], spec: { checkpoint: { store: 'Redis' } } })
    const old = job.start()
    await old.reports({ records: 1 })
    respec({ checkpoint: { store: 'Postgres' } })
    expect(await valuesOf(job)).toEqual([])
    await send(['b'])
    await old.exited
    expect(old.stderr).toContain('has moved the checkpoint to the store Postgres')
    expect(old.printed.flat()).toEqual(['a'])
  })

  it('refuses when the old store is out of reach, or has lost the checkpoint', async () => {
    const { job, respec } = await connectedJob({ values: ['a'], spec: { checkpoint: { store: 'Redis' } } })
    await valuesOf(job)
    respec({ checkpoint: { store: 'Postgres' }, connections: connections.slice(0, 1) })
    expect(await job.catchUp()).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringContaining('is in its earlier Redis store'),
    })
    respec({ checkpoint: { store: 'Redis' } })
    await redis('del', `millrace:checkpoint:default:${job.name}`)
    expect(await job.catchUp()).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringContaining('and is not. Restore it'),
    })
  })
})

it('two jobs on one topic and one Redis keep their own offsets', async () => {
  const spec = { connections: [redisAt(ports.redis)], checkpoint: { store: 'Redis' } }
  const { job, topic, send } = await connectedJob({ values: ['a'], spec })
  expect(await valuesOf(job)).toEqual(['a'])
  await send(['b'])
  expect(await valuesOf(new LocalJob({ servers, topic, spec }))).toEqual(['a', 'b'])
  expect(await valuesOf(job)).toEqual(['b'])
})

it.each([
  ['{"version": 3}', 'Run the job with a newer Millrace'],
  ['{"version": 1, "job', 'cannot be read'],
])('the checkpoint %s stops the job and is kept, also when the store changes', async (text, message) => {
  const { job, respec } = await connectedJob({ values: ['a'], spec: { checkpoint: { store: 'Postgres' } } })
  await valuesOf(job)
  await sql(`update millrace_checkpoints set checkpoint = '${text}' where name = '${job.name}'`)
  for (const store of ['Postgres', 'Redis']) {
    respec({ checkpoint: { store } })
    expect(await job.catchUp()).toMatchObject({ code: 1, stdout: '', stderr: expect.stringContaining(message) })
  }
  expect(await sql(`select checkpoint from millrace_checkpoints where name = '${job.name}'`)).toEqual([text])
})

const STORE_SERVERS = [
  ['Postgres', startPostgres, postgresAt],
  ['Redis', startRedis, redisAt],
  ['ZooKeeper', startZooKeeper, zooKeeperAt],
] as const

it.each(STORE_SERVERS)('%s going down pauses the job and shows in its status', async (store, start, at) => {
  const server = await own(start())
  const { job, send } = await connectedJob({
    values: ['a'],
    spec: { connections: [at(server.port)], checkpoint: { store } },
  })
  const run = job.start()
  await run.reports({ records: 1 })
  await server.halt()
  await send(['b'])
  await run.reports({
    state: 'Blocked',
    reason: 'ConnectionFailed',
    message: expect.stringContaining(`The ${store} connection`),
  })
  expect(run.printed.flat()).toEqual(['a'])
  await server.resume()
  await run.reports({ state: 'Running', records: 2 })
  expect(run.printed.flat()).toEqual(['a', 'b'])
})

it('a job that is stopped while its store is down fails by name, and the next run goes on', async () => {
  const server = await own(startRedis())
  const { job, send } = await connectedJob({
    values: ['a'],
    spec: { connections: [redisAt(server.port)], checkpoint: { store: 'Redis' } },
  })
  const run = job.start()
  await run.reports({ records: 1 })
  await server.halt()
  await send(['b'])
  await run.reports({ state: 'Blocked', reason: 'ConnectionFailed' })
  await run.stop('SIGTERM')
  expect(await run.exited).toBe(1)
  await run.logged(/ERROR driver: ConnectionFailed: The Redis connection/)
  await server.resume()
  expect([run.printed.flat(), await valuesOf(job)]).toEqual([['a'], ['b']])
})

it.each(STORE_SERVERS)(
  'a job survives the welcome of %s to a connection that it has given up',
  async (store, start, at) => {
    const server = await own(start())
    const { job } = await connectedJob({
      values: ['a'],
      spec: { connections: [at(server.port)], checkpoint: { store } },
    })
    process.kill(server.pid(), 'SIGSTOP')
    const run = job.start(['--until-caught-up'])
    await run.logged(/no answer within/).finally(() => process.kill(server.pid(), 'SIGCONT'))
    expect([await run.exited, run.printed.flat()]).toEqual([0, ['a']])
  },
)

it('an error of ZooKeeper that is newer than its client is named, and the job waits', async () => {
  const server = await own(startZooKeeper({ enforceQuota: true }))
  const quota = (command) => zooKeeperShell(server.port, 'create /millrace', command)
  await quota('setquota -B 10 /millrace')
  const spec = { connections: [zooKeeperAt(server.port)], checkpoint: { store: 'ZooKeeper' } }
  const run = (await connectedJob({ values: ['a'], spec })).job.start(['--until-caught-up'])
  await run.logged(/ZooKeeper connection .* does not work: a quota of the node is used up/)
  await quota('delquota /millrace')
  expect([await run.exited, run.printed.flat()]).toEqual([0, ['a']])
})

it('a ZooKeeper that demands SASL is named as such', async () => {
  const provider = 'org.apache.zookeeper.server.auth.SASLAuthenticationProvider'
  const server = await own(startZooKeeper({ sessionRequireClientSASLAuth: true, 'authProvider.1': provider }))
  const spec = { connections: [zooKeeperAt(server.port)], checkpoint: { store: 'ZooKeeper' } }
  const run = (await connectedJob({ values: ['a'], spec })).job.start()
  await run.logged(/ZooKeeper connection .* does not work: it demands SASL/)
  expect([run.child.exitCode, run.printed]).toEqual([null, []])
})

it('the Kafka store settles a write whose answer was lost', async () => {
  const proxy = await KafkaProxy.to(servers)
  let answers = 0
  proxy.onResponse = (api) => api !== API.EndTxn || ++answers % 3 !== 0
  const options = {
    servers: proxy.servers,
    params: { 'request.timeout.ms': 1000 },
    source: { maxRatePerPartition: 100 },
  }
  const { job } = await connectedJob({ ...options, values: texts(0, 40), spec: { checkpoint: { store: 'Kafka' } } })
  expect(await valuesOf(job)).toEqual(texts(0, 40))
  expect(answers).toBeGreaterThan(3)
  expect(await valuesOf(job)).toEqual([])
})

it("a job follows Sentinel's failover", async () => {
  const { master, replica, redis: settings } = await own(startRedisSentinel())
  const body = `source('in').toRedis('cache', (tx, records) => tx.command('INCRBY', 'seen', records.length))`
  const { job, send } = await connectedJob({
    body,
    values: ['a'],
    spec: { connections: [{ name: 'cache', redis: settings }], checkpoint: { store: 'Redis' } },
  })
  const run = job.start()
  await run.reports({ records: 1 })
  // A master that is told to stop first lets its replica catch up.
  await master.halt()
  await send(['b', 'c'])
  await run.reports({ state: 'Running', records: 3 })
  expect(await redisCli(replica.port, 'get', 'seen')).toEqual(['3'])
})

describe.each([
  ['Postgres', (tls) => startPostgres({ tls }), postgresAt],
  ['Redis', (tls) => startRedis({ tls, settings: [`requirepass ${JSON.stringify(PASSWORD)}`] }), redisAt],
])('%s with mutual TLS and a password', (store, start, at) => {
  const tls = { caSecretRef: secretRef('ca'), certSecretRef: secretRef('cert'), keySecretRef: secretRef('key') }
  const jobAt = async (ip) => {
    const certificate = await certificateFor(ip)
    const { port } = await own(start(certificate))
    const spec = {
      connections: [{ ...at(port), passwordSecretRef: secretRef('password'), tls }],
      checkpoint: { store },
    }
    const { job } = await connectedJob({ values: ['a'], spec })
    return (secrets = {}) => (
      job.change({ documents: [secretWith({ password: PASSWORD, ...certificate, ...secrets })] }), job
    )
  }

  it('works, and names a wrong password or authority without showing a secret', async () => {
    const jobWith = await jobAt('127.0.0.1')
    const { ca } = await certificateFor('127.0.0.1')
    for (const [secrets, reason] of [
      [{ password: 'hunter2' }, /authentication failed|WRONGPASS/],
      [{ ca }, /certificate/],
    ]) {
      const run = jobWith(secrets).start()
      await run.logged(reason)
      await run.stop('SIGKILL')
      expect(run.stderr).not.toMatch(/hunter2|BEGIN/)
    }
    expect(await valuesOf(jobWith())).toEqual(['a'])
  })

  it("refuses another host's certificate", async () => {
    const run = (await jobAt('127.0.0.2'))().start()
    expect(await run.logged(/does not match certificate/)).toBeTruthy()
  })
})

it("offsets are mirrored to ZooKeeper in Kafka 0.8's layout", async () => {
  const { job, topic } = await connectedJob({
    partitions: 2,
    values: texts(0, 7),
    spec: { checkpoint: { mirrorToZooKeeper: 'zoo' } },
  })
  await valuesOf(job)
  const offsetOf = (partition) =>
    eventually(() => zooKeeperGet(ports.zooKeeper, `/consumers/${job.groupId}/offsets/${topic}/${partition}`))
  expect([await offsetOf(0), await offsetOf(1)]).toEqual(['4', '3'])
})
