import { PASSWORD } from '../../../dev/servers/postgres.ts'

export const secretRef = (key) => ({ name: 'logins', key })
export const secretWith = (stringData) => ({
  apiVersion: 'v1',
  kind: 'Secret',
  metadata: { name: 'logins' },
  stringData,
})
/** With the newline that echo leaves. */
export const loginSecret = secretWith({ password: `${PASSWORD}\n` })

export const postgresAt = (port) => ({
  name: 'db',
  postgres: { address: `127.0.0.1:${port}`, database: 'postgres' },
  username: 'mill',
  passwordSecretRef: secretRef('password'),
})
export const redisAt = (port) => ({ name: 'cache', redis: { addresses: [`127.0.0.1:${port}`] } })
export const zooKeeperAt = (port) => ({ name: 'zoo', zooKeeper: { addresses: [`127.0.0.1:${port}`] } })
export const connectionsTo = (ports) => [postgresAt(ports.postgres), redisAt(ports.redis), zooKeeperAt(ports.zooKeeper)]
