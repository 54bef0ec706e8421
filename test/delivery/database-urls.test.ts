import { globSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { unique } from '../../dev/kafka/client.ts'
import { issue } from '../../dev/pki.ts'
import { PASSWORD, psql, psqlAt, startPostgres } from '../../dev/servers/postgres.ts'
import { findConnection } from '../../src/runtime/connections/find.ts'
import { postgresSession } from '../../src/runtime/connections/postgres.ts'
import { redisSession } from '../../src/runtime/connections/redis.ts'
import { runToEnd, scratch } from '../support/job.ts'
import { certificateFor } from '../support/servers/certificates.ts'
import { secretRef, secretWith } from '../support/servers/connections.ts'
import { podWith } from '../support/servers/mounted.ts'
import { startRedis } from '../support/servers/redis.ts'
import { connectedJob, createTable, own, ports, redis, sql } from '../support/servers/shared.ts'

const ENCODED = encodeURIComponent(PASSWORD)
const urlSecretRef = secretRef('url')

function ask(kind, secrets, call) {
  const tls = secrets.ca ? { caSecretRef: secretRef('ca') } : undefined
  const { connections } = podWith({ name: 'db', urlSecretRef, tls }, secrets).settings
  const session = (kind === 'redis' ? redisSession : postgresSession)(findConnection(connections, kind))
  return session.use(call).finally(() => session.close())
}

const select = async (secrets, text) =>
  ask('postgres', secrets, async (client) => (await client.query({ text, rowMode: 'array' })).rows[0][0])

it('each sslmode and channel_binding connects, and encrypts, exactly where libpq does', async () => {
  const folder = scratch()
  const [authority, stranger] = [await issue(folder, 'authority'), await issue(folder, 'stranger')]
  const { cert, key } = await issue(folder, 'server', { issuer: authority, names: 'IP:127.0.0.1' })
  const hba = [
    'host all mill 127.0.0.1/32 scram-sha-256',
    'hostssl all encrypted 127.0.0.1/32 scram-sha-256',
    'hostnossl all bare 127.0.0.1/32 scram-sha-256',
    'host all clear 127.0.0.1/32 password',
    'host all trusted 127.0.0.1/32 trust',
  ].join('\n')
  const { port } = await own(startPostgres({ tls: { cert, key, ca: authority.cert }, hba }))
  for (const user of ['encrypted', 'bare', 'clear', 'trusted'])
    await psql(port, `create user ${user} password '${PASSWORD.replace("'", "''")}'`)

  const at = (user, address = `127.0.0.1:${port}`) => `postgres://${user}:${ENCODED}@${address}/postgres?`
  const servers = [at('mill'), at('encrypted'), at('bare'), at('mill', `127.0.0.1:${ports.postgres}`)]
  const modes = [
    '',
    'ssl=true',
    ...['disable', 'allow', 'prefer', 'require', 'verify-full'].map((mode) => `sslmode=${mode}`),
  ]
  const cases = [
    ...servers.flatMap((server) => modes.map((mode) => ({ url: server + mode }))),
    ...['require', 'verify-ca', 'verify-full'].flatMap((mode) => [
      { url: `${at('mill')}sslmode=${mode}`, trusted: authority },
      { url: `${at('mill')}sslmode=${mode}`, trusted: stranger },
      { url: `${at('mill', `localhost:${port}`)}sslmode=${mode}`, trusted: authority },
    ]),
    ...['mill', 'bare', 'clear', 'trusted'].flatMap((user) =>
      ['disable', 'prefer', 'require'].map((binding) => ({ url: `${at(user)}channel_binding=${binding}` })),
    ),
  ]
  const query = "select case when ssl then 'TLS' else 'plain' end from pg_stat_ssl where pid = pg_backend_pid()"
  const [ours, theirs] = [{}, {}]
  for (const { url, trusted } of cases) {
    const title = `${url} ${trusted?.folder ?? ''}`
    const secrets = { url, ...(trusted && { ca: trusted.cert }) }
    ours[title] = await select(secrets, query).catch((error) => error.code)
    theirs[title] = await psqlAt(trusted ? `${url}&sslrootcert=${trusted.certFile}` : url, query).catch(
      () => 'ConnectionFailed',
    )
  }
  expect(ours).toEqual(theirs)
  expect(new Set(Object.values(ours))).toEqual(new Set(['TLS', 'plain', 'ConnectionFailed']))
})

it("a URL's other parameters have the effect that they have in libpq", async () => {
  const server = `127.0.0.1:${ports.postgres}`
  const readOnly = 'options=-c%20default_transaction_read_only%3Don'
  const query = "select concat_ws('|', user, current_database(), current_setting('search_path'))"
  for (const url of [
    `postgresql://mill:${ENCODED}@${server}/postgres?options=-csearch_path%3Da+b&connect_timeout=10`,
    `postgres://nobody@127.0.0.2:1/none?user=mill&password=${ENCODED}&host=127.0.0.1&port=${ports.postgres}&dbname=template1`,
    `postgres://mill:${ENCODED}@${server}/postgres?target_session_attrs=read-write`,
    `postgres://mill:${ENCODED}@${server}/postgres?target_session_attrs=read-write&${readOnly}`,
    `postgres://mill:${ENCODED}@${server}/postgres?target_session_attrs=primary&${readOnly}`,
  ])
    expect(await select({ url }, query).catch(() => 'refused'), url).toBe(
      await psqlAt(url, query).catch(() => 'refused'),
    )
  const url = `postgres://mill:${ENCODED}@${server}/postgres?application_name=my%20job`
  expect(await select({ url }, 'show application_name')).toBe('my job')
})

it('rediss:// verifies the certificate, unless it says not to', async () => {
  const certificate = await certificateFor('127.0.0.1')
  const { port } = await own(startRedis({ tls: certificate, settings: ['tls-auth-clients no', 'requirepass p@ss'] }))
  const url = `rediss://:p%40ss@127.0.0.1:${port}/3`
  const info = (secrets) => ask('redis', secrets, (client) => client.send('key', ['CLIENT', 'INFO']))
  await expect(info({ url })).rejects.toThrow('self-signed')
  expect(await info({ url, ca: certificate.ca })).toContain('db=3')
  expect(await info({ url: `${url}?ssl_cert_reqs=none` })).toContain('db=3')
})

it('a job with URLs passes doctor, writes, keeps its checkpoint, and outlives new passwords without showing one', async () => {
  const user = unique('user').replace('-', '_')
  const table = await createTable('value text')
  await sql(`create user ${user} superuser`)
  const passwordIs = async (password) => {
    await sql(`alter user ${user} password '${password}'`)
    await redis('acl', 'setuser', user, 'on', '+@all', '~*', 'resetpass', `>${password}`)
    await sql(`select pg_terminate_backend(pid) from pg_stat_activity where usename = '${user}'`)
    await redis('client', 'kill', 'user', user)
    const login = `${user}:${encodeURIComponent(password)}`
    return {
      db: `\uFEFFpostgresql://${login}@127.0.0.1:${ports.postgres}/postgres?sslmode=disable&pgbouncer=true\r\n`,
      cache: `redis://${login}@127.0.0.1:${ports.redis}/2\n`,
    }
  }
  const { job, send } = await connectedJob({
    values: ['a'],
    body: `const values = source('in').map(({ value }) => value)
      values.toPostgres('db', async (tx, items) => void (await tx.query('insert into ${table} select unnest($1::text[])', [items])))
      values.toRedis('cache', (tx, items) => tx.command('RPUSH', '${table}', ...items))`,
    spec: {
      connections: ['cache', 'db'].map((name) => ({ name, urlSecretRef: secretRef(name) })),
      checkpoint: { store: 'Postgres' },
    },
    documents: [secretWith(await passwordIs('planted/@#?%1'))],
  })
  const doctor = await runToEnd(['doctor', 'job.yaml'], { cwd: job.folder })
  expect(doctor.stdout).toMatch(/^ok +Connection cache.*\n^ok +Connection db: .*checkpoint is kept here/m)
  expect(doctor.stdout).toMatch(/^warning .*connections\[1\]\.urlSecretRef: .*pgbouncer, which has no effect/m)

  const TMPDIR = scratch()
  const run = job.start([], { env: { TMPDIR } })
  await run.reports({ records: 1 })
  const rotated = await passwordIs('planted 2')
  await send(['b'])
  const blocked = await run.reports({ state: 'Blocked', reason: 'ConnectionFailed' })
  // What the kubelet does to a pod's files.
  const [folder] = globSync(join(TMPDIR, 'millrace-mounts-*/secrets/logins'))
  for (const [key, url] of Object.entries(rotated)) writeFileSync(join(folder, key), url)
  await run.reports({ state: 'Running', records: 2 })

  expect(await sql(`select value from ${table} order by 1`)).toEqual(['a', 'b'])
  expect(await redis('-n', 2, 'lrange', table, 0, -1)).toEqual(['a', 'b'])
  const [checkpoint] = await sql(`select checkpoint from millrace_checkpoints where name = '${job.name}'`)
  const dashboard = await (await run.get('api/dashboard')).text()
  const shown = [doctor.stdout, doctor.stderr, run.stderr, JSON.stringify(blocked), dashboard, checkpoint.toString()]
  expect(shown.join()).not.toMatch(/planted|(postgresql|redis):\/\//)
})
