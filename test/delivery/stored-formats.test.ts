import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { beforeAll, expect, it } from 'vitest'
import { unique } from '../../dev/kafka/client.ts'
import { psql, startPostgres } from '../../dev/servers/postgres.ts'
import { LocalJob, numbers, sorted, texts } from '../support/job.ts'
import { client, servers } from '../support/kafka/shared.ts'
import { connectionsTo, loginSecret } from '../support/servers/connections.ts'
import { redisCli, startRedis } from '../support/servers/redis.ts'
import { consume, ports as sharedPorts } from '../support/servers/shared.ts'
import { dump, erase, restore } from '../support/stored-samples.ts'

const FOLDER = 'test/fixtures/stored'
const { version } = JSON.parse(readFileSync('package.json', 'utf8'))
const LOGGED = { writeAheadLog: true }
/** Between them they have each checkpoint store, and both kinds of state log and write-ahead log. */
const SETUPS = [
  { store: 'ConfigMap', state: 'Folder', receiver: LOGGED },
  { store: 'Kafka', state: 'Kafka' },
  { store: 'Postgres', state: 'Folder' },
  { store: 'Redis', state: 'Kafka' },
  { store: 'ZooKeeper', state: 'Kafka', receiver: LOGGED },
]
/** The number of records in two committed batches and one that is written but not committed. */
const STORED = 12
/** Late enough to close the windows on event time. */
const LAST = 1001

const ports = { zooKeeper: sharedPorts.zooKeeper }
beforeAll(async () => {
  const [postgres, redis] = await Promise.all([startPostgres(), startRedis()])
  Object.assign(ports, { postgres: postgres.port, redis: redis.port })
  return () => Promise.all([postgres.stop(), redis.stop()])
})

function jobOf(name, { store, state, receiver }) {
  const spec = {
    code: { path: resolve('test/delivery/jobs/sample.ts') },
    args: { topic: `${name}-out` },
    connections: connectionsTo(ports),
    checkpoint: { store },
    state: { store: state },
  }
  return new LocalJob({ name, servers, topic: `${name}-in`, source: { receiver }, documents: [loginSecret], spec })
}

async function record(setup) {
  const name = unique('sample')
  await erase(name, ports)
  for (const topic of [`${name}-in`, `${name}-out`]) await client.createTopic({ topic })
  await psql(ports.postgres, 'create table counts (n text, count text)')
  const job = jobOf(name, setup)
  for (const [from, env, code] of [
    [0, {}, 0],
    [4, {}, 0],
    [8, { CRASH: '1' }, 'SIGKILL'],
  ]) {
    await client.send(`${name}-in`, texts(from, from + 4))
    expect((await job.catchUp([], { env })).code).toBe(code)
  }
  return { name, setup, time: Date.now(), ...(await dump(job, ports)) }
}

async function expectToOpen(sample) {
  const { name, setup, time } = sample
  const job = jobOf(name, setup)
  await erase(name, ports)
  await restore(sample, job, ports)
  if (setup.receiver)
    await client.admin.deleteTopicRecords({ topic: `${name}-in`, partitions: [{ partition: 0, offset: '-1' }] })
  await client.send(`${name}-in`, [String(LAST)])
  // The sample's time goes on, so that its windows are still open.
  const clock = `{const{now}=Date;Date.now=()=>now()-${Date.now() - time}}`
  const run = await job.catchUp(['--executors', '3'], {
    env: { NODE_OPTIONS: `--import=data:text/javascript,${clock}` },
  })
  expect(run.code).toBe(0)

  const all = [...numbers(0, STORED), LAST]
  const sum = all.reduce((a, b) => a + b)
  expect(Object.fromEntries(run.printed)).toMatchObject({
    updateState: sum,
    window: sum,
    reduced: sum,
    inverse: sum,
    fixed: sum - LAST,
    sessions: sum - LAST,
    seen: all.length,
  })
  const rank = (n) => all.filter((other) => other <= n && other % 2 === n % 2).length
  const rows = all.map((n) => `${n}|${rank(n)}/${rank(n)}`).sort()
  expect((await consume(`${name}-out`)).map(({ key, payload }) => `${key}|${payload}`).sort()).toEqual(rows)
  expect((await psql(ports.postgres, 'select * from counts')).sort()).toEqual(rows)
  expect(await redisCli(ports.redis, 'hvals', 'counts')).toEqual(all.map(() => '1'))
  const parts = readdirSync(join(job.folder, 'out'), { recursive: true }).filter((path) => /^batch.*part-/.test(path))
  const lines = parts.flatMap((path) =>
    readFileSync(join(job.folder, 'out', path), 'utf8')
      .trim()
      .split('\n'),
  )
  expect(sorted(lines.map(Number))).toEqual(all)
}

it.each(readdirSync(FOLDER))('a job goes on from what %s holds, with nothing lost or repeated', (file) =>
  expectToOpen(JSON.parse(readFileSync(join(FOLDER, file), 'utf8'))),
)

// KEEP_SAMPLES=1 records every setup for this version. It never replaces a sample.
it.each(process.env.KEEP_SAMPLES ? SETUPS : SETUPS.slice(-1))('a new sample opens too: %j', async (setup) => {
  const sample = await record(setup)
  await expectToOpen(sample)
  const path = join(FOLDER, `${version}-${setup.store.toLowerCase()}.json`)
  if (process.env.KEEP_SAMPLES) writeFileSync(path, `${JSON.stringify(sample)}\n`, { flag: 'wx' })
})
