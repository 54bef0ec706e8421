import { tableChecks } from '../../api/upsert/upsert.ts'
import { codeOf, MillraceError, messageOf } from '../../common/errors.ts'
import type { ConnectionSpec } from '../../spec/connections.ts'
import type { JobSettings } from '../../spec/settings.ts'
import { PostgresStore } from '../checkpoint/stores/postgres.ts'
import { RedisStore } from '../checkpoint/stores/redis.ts'
import { findConnection } from '../connections/find.ts'
import { openObjectStore } from '../connections/objects/open.ts'
import { isDenied } from '../connections/own-keys.ts'
import { postgresSession } from '../connections/postgres.ts'
import { redisSession } from '../connections/redis.ts'
import { ZooKeeper } from '../connections/zookeeper.ts'
import { PostgresOutput } from '../connectors/postgres/store.ts'
import { inTransaction } from '../connectors/postgres/transaction.ts'
import { RedisOutput } from '../connectors/redis/store.ts'
import { DatabaseTarget } from '../connectors/transactional/output.ts'
import { fetchLatest } from '../formats/registry.ts'
import type { Program } from '../graph/program.ts'

type Output = { target: DatabaseTarget; isExactlyOnce: boolean }

/** Logs in, and asks whether the job could keep its markers and its checkpoint there. It changes nothing. */
export async function checkConnection(settings: JobSettings, spec: ConnectionSpec, program?: Program): Promise<string> {
  const { connections, checkpoint } = settings
  const { name } = spec
  const outputs = (program?.sinks ?? []).flatMap(({ target, isExactlyOnce }) =>
    target instanceof DatabaseTarget && target.connection === name ? { target, isExactlyOnce } : [],
  )
  if (spec.s3) return checkBuckets(settings, name)
  if (spec.postgres) await checkPostgres(settings, name, outputs)
  else if (spec.redis) await checkRedis(settings, name, outputs)
  else if (spec.zooKeeper) {
    const zooKeeper = new ZooKeeper(findConnection(connections, 'zooKeeper', name))
    // ZooKeeper accepts any login, so only reading a private node reveals a wrong one. While the login is being
    // changed, the job's node may still belong to the previous one, and is left out.
    const path = spec.zooKeeper.previousLogin ? '/millrace' : `/millrace/${settings.namespace}/${settings.name}`
    await zooKeeper.get(path).finally(() => zooKeeper.close())
  } else {
    // The answer "no such subject" proves that the server is a registry, and that it has accepted the login.
    await fetchLatest(findConnection(connections, 'schemaRegistry', name), 'millrace').catch((error: unknown) => {
      if (!(error instanceof MillraceError) || codeOf(error) !== 'SubjectMissing') throw error
    })
  }
  return `It answers, and accepts the login.${checkpoint.connection === name ? ' The checkpoint is kept here.' : ''}`
}

/** An S3 login can be tried only on a bucket, so this lists those that the manifest names. */
async function checkBuckets({ connections, state, savepoints }: JobSettings, name: string): Promise<string> {
  const first = connections.find(({ s3 }) => s3)?.name
  const urls = [state, savepoints].flatMap((use) =>
    use?.url?.startsWith('s3://') && (use.connection ?? first) === name ? use.url : [],
  )
  for (const url of urls)
    await openObjectStore(url, { connections, connection: name, failure: 'ConnectionFailed' }).list('millrace-doctor')
  return urls.length === 0
    ? 'The manifest names no bucket to try it on.'
    : `It accepts the login, and lists ${urls.join(' and ')}.`
}

async function checkPostgres(settings: JobSettings, name: string, outputs: Output[]): Promise<void> {
  const connection = findConnection(settings.connections, 'postgres', name)
  const session = postgresSession(connection)
  const needsMarkers = outputs.some(({ isExactlyOnce }) => isExactlyOnce)
  const upserts = outputs.flatMap(({ target }) => tableChecks.get(target.fn as object) ?? [])
  try {
    await session.use((client) => client.query('select'))
    await checkAll([
      ...(settings.checkpoint.connection === name ? [() => checkAccess(new PostgresStore(connection, settings))] : []),
      () => checkAccess(new PostgresOutput(connection, needsMarkers)),
      ...upserts.map((check) => () => inTransaction(session, check)),
    ])
  } finally {
    session.close()
  }
}

async function checkRedis(settings: JobSettings, name: string, outputs: Output[]): Promise<void> {
  const connection = findConnection(settings.connections, 'redis', name)
  const session = redisSession(connection)
  try {
    await session.use((client) => client.send('millrace', ['PING']))
  } catch (error) {
    // The job needs no PING.
    if (!isDenied(error)) throw error
  } finally {
    session.close()
  }
  const tags = new Set(outputs.map(({ target }) => target.hashTag))
  await checkAll([
    ...(settings.checkpoint.connection === name ? [() => checkAccess(new RedisStore(connection, settings))] : []),
    ...Array.from(tags, (tag) => () => checkAccess(new RedisOutput(connection, tag))),
  ])
}

function checkAccess(user: { checkAccess(): Promise<void>; close(): void }): Promise<void> {
  return user.checkAccess().finally(() => user.close())
}

/** Reports every problem, so that one visit to the database's administrator is enough. */
async function checkAll(checks: (() => Promise<void>)[]): Promise<void> {
  const errors: unknown[] = []
  for (const check of checks) await check().catch((error: unknown) => errors.push(error))
  if (errors.length === 0) return
  const [first] = errors
  const messages = new Set(errors.map(messageOf))
  throw new MillraceError(first instanceof MillraceError ? first.code : 'InvalidJob', [...messages].join('\n'))
}
