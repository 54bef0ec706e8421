import { codeOf, MillraceError } from '../../common/errors.ts'
import type { ConnectionSpec } from '../../spec/connections.ts'
import type { JobSettings } from '../../spec/settings.ts'
import { findConnection } from '../connections/find.ts'
import { postgresSession } from '../connections/postgres.ts'
import { redisSession } from '../connections/redis.ts'
import { ZooKeeper } from '../connections/zookeeper.ts'
import { fetchLatest } from '../formats/registry.ts'

/** Logs in, and asks something that changes nothing. */
export async function checkConnection({ connections, checkpoint }: JobSettings, spec: ConnectionSpec): Promise<string> {
  const { name } = spec
  if (spec.postgres) {
    const session = postgresSession(findConnection(connections, 'postgres', name))
    await session.use((client) => client.query('select')).finally(() => session.close())
  } else if (spec.redis) {
    const session = redisSession(findConnection(connections, 'redis', name))
    await session.use((client) => client.send('millrace', ['EXISTS', 'millrace'])).finally(() => session.close())
  } else if (spec.zooKeeper) {
    const zooKeeper = new ZooKeeper(findConnection(connections, 'zooKeeper', name))
    await zooKeeper.get('/millrace').finally(() => zooKeeper.close())
  } else {
    // That a subject is missing is an answer which only a registry gives, and only after a login.
    await fetchLatest(findConnection(connections, 'schemaRegistry', name), 'millrace').catch((error: unknown) => {
      if (!(error instanceof MillraceError) || codeOf(error) !== 'SubjectMissing') throw error
    })
  }
  return `It answers, and accepts the login.${checkpoint.connection === name ? ' The checkpoint is kept here.' : ''}`
}
