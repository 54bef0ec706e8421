import { parseAddress } from '../../common/address.ts'
import { messageOf } from '../../common/errors.ts'
import type { Connection } from './find.ts'
import { Session } from './session.ts'

export type RedisArgument = string | Buffer

export interface RedisClient {
  connect(): Promise<unknown>
  destroy(): unknown
  /** `key` decides the node of a cluster. */
  send(key: string, command: RedisArgument[]): Promise<unknown>
}

export function redisSession(connection: Connection<'redis'>): Session<RedisClient> {
  return new Session({
    label: `The Redis connection "${connection.name}" to ${connection.addresses.join()}`,
    create: () => createClient(connection),
    connect: (client) => client.connect(),
    destroy: (client) => client.destroy(),
    // Millrace's scripts catch the errors of users' commands, so any other error is about the server or the way to it.
    isAnswer: () => false,
  })
}

async function createClient({
  addresses,
  mode = 'Standalone',
  masterName = '',
  database,
  username,
  password,
  tls,
}: Connection<'redis'>): Promise<RedisClient> {
  const redis = await import('@redis/client')
  const nodes = addresses.map((address) => parseAddress(address)!)
  const socket = { reconnectStrategy: false as const, ...(tls && { ...tls, tls: true as const }) }
  const options = { username, password, socket, RESP: 2 as const, disableOfflineQueue: true }
  // With several nodes the library says only that none was available, so the last reason is kept.
  let reason: unknown
  const note = (error: unknown) => (reason = error)
  const connecting = (client: { connect(): Promise<unknown> }) => () =>
    client.connect().catch((error: unknown) => {
      throw new Error(messageOf(reason ?? error))
    })
  if (mode === 'Cluster') {
    const cluster = redis
      .createCluster({
        rootNodes: nodes.map((node) => ({ socket: { ...socket, ...node } })),
        defaults: options,
        RESP: 2,
      })
      .on('error', note)
    return {
      connect: connecting(cluster),
      destroy: () => cluster.destroy(),
      send: (key, command) => cluster.sendCommand(key, false, command),
    }
  }
  if (mode === 'Sentinel') {
    const sentinel = redis
      .createSentinel({
        name: masterName,
        sentinelRootNodes: nodes,
        nodeClientOptions: { ...options, database },
        sentinelClientOptions: options,
        RESP: 2,
        maxCommandRediscovers: 0,
      })
      .on('error', note)
    return {
      connect: connecting(sentinel),
      destroy: () => sentinel.destroy(),
      send: (_, command) => sentinel.sendCommand(false, command),
    }
  }
  const client = redis.createClient({ ...options, database, socket: { ...socket, ...nodes[0] } }).on('error', note)
  return {
    connect: connecting(client),
    destroy: () => client.destroy(),
    send: (_, command) => client.sendCommand(command),
  }
}
