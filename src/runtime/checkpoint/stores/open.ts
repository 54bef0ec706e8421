import type { CheckpointStore } from '../../../api/checkpoint-store.ts'
import { invalidJob } from '../../../api/checks.ts'
import type { Job } from '../../../api/job.ts'
import type { JobSettings, StorePlace } from '../../../spec/settings.ts'
import { findConnection } from '../../connections/find.ts'
import { type KafkaClients, kafkaOf } from '../../connections/kafka.ts'
import { KafkaStore } from './kafka.ts'
import { moduleStore } from './module.ts'
import { PostgresStore } from './postgres.ts'
import { RedisStore } from './redis.ts'
import { ZooKeeperStore } from './zookeeper.ts'

interface StoreContext {
  /** The job's ConfigMap, or its local twin. */
  own: CheckpointStore
  settings: JobSettings
  clients: KafkaClients
  fromModule: Job['checkpointStore']
}

export function openStore(
  { store, connection }: StorePlace,
  { own, settings, clients, fromModule }: StoreContext,
): CheckpointStore {
  const { namespace, name, connections } = settings
  const job = { namespace, name }
  switch (store) {
    case 'ConfigMap':
      return own
    case 'Kafka':
      return new KafkaStore(clients.committed(kafkaOf(settings, connection)), settings)
    case 'Postgres':
      return new PostgresStore(findConnection(connections, 'postgres', connection), job)
    case 'Redis':
      return new RedisStore(findConnection(connections, 'redis', connection), job)
    case 'ZooKeeper':
      return new ZooKeeperStore(findConnection(connections, 'zooKeeper', connection), job)
    case 'Module':
      if (fromModule === undefined)
        throw invalidJob('checkpoint.store: Module needs defineJob(build, { checkpointStore }).')
      return moduleStore(fromModule(job))
  }
}
