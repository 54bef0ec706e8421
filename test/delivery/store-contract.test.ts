import { join } from 'node:path'
import { afterAll, onTestFinished, vi } from 'vitest'
import { unique } from '../../dev/kafka/client.ts'
import { PASSWORD } from '../../dev/servers/postgres.ts'
import { openStore } from '../../src/runtime/checkpoint/stores/open.ts'
import { KafkaClients } from '../../src/runtime/connections/kafka.ts'
import { kafkaProperties } from '../../src/spec/client/properties.ts'
import { scratch } from '../support/job.ts'
import { servers } from '../support/kafka/shared.ts'
import { postgresAt, redisAt, secretRef, zooKeeperAt } from '../support/servers/connections.ts'
import { startRedisCluster, startRedisSentinel } from '../support/servers/redis.ts'
import { ports } from '../support/servers/shared.ts'
import { describeStoreContract } from '../support/store-contract.ts'
import { sqliteStore } from './jobs/sqlite-store.ts'

const [cluster, sentinel] = await Promise.all([startRedisCluster(), startRedisSentinel()])
afterAll(() => Promise.all([cluster.stop(), sentinel.stop()]))

const zoo = zooKeeperAt(ports.zooKeeper)
const STORES = [
  ['Kafka', 'Kafka', undefined],
  ['Postgres', 'Postgres', postgresAt(ports.postgres)],
  ['Redis', 'Redis', redisAt(ports.redis)],
  ['Redis with Sentinel', 'Redis', { name: 'r', redis: sentinel.redis }],
  ['Redis Cluster', 'Redis', { name: 'r', redis: cluster.redis }],
  ['ZooKeeper', 'ZooKeeper', zoo],
  [
    'ZooKeeper with a chroot and a login',
    'ZooKeeper',
    {
      ...zoo,
      username: 'mill',
      passwordSecretRef: secretRef('password'),
      zooKeeper: { ...zoo.zooKeeper, chroot: '/a/b' },
    },
  ],
  ["A module's own", 'Module', undefined],
]

for (const [title, store, connection] of STORES) {
  describeStoreContract(title, async () => {
    vi.stubEnv('MILLRACE_CONNECTION_0_PASSWORD', connection?.username && PASSWORD)
    const kafka = kafkaProperties.parse({ 'bootstrap.servers': servers })
    const settings = {
      namespace: 'default',
      name: unique('job'),
      ownTopicPrefix: '__millrace-',
      kafka,
      connections: connection ? [connection] : [],
    }
    const file = join(scratch(), 'checkpoint.db')
    return () => {
      const clients = new KafkaClients()
      const opened = openStore({ store }, { settings, clients, fromModule: () => sqliteStore(file) })
      onTestFinished(() => [opened, clients].forEach((each) => each.close()))
      return opened
    }
  })
}
