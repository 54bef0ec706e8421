import { KafkaCluster } from '../kafka/cluster.ts'
import type { KafkaProperties } from '../spec/kafka-properties.ts'
import type { JobSettings } from '../spec/settings.ts'
import { findConnection } from './connections/find.ts'

/** One client for each distinct set of properties, so that sources on one cluster share connections. */
export class KafkaClients {
  readonly #clusters = new Map<string, KafkaCluster>()

  for(properties: KafkaProperties): KafkaCluster {
    const options = {
      bootstrap: properties['bootstrap.servers'],
      clientId: properties['client.id'],
      connectTimeoutMs: properties['socket.connection.setup.timeout.ms'],
      requestTimeoutMs: properties['request.timeout.ms'],
      maxIdleMs: properties['connections.max.idle.ms'],
      readCommitted: properties['isolation.level'] === 'read_committed',
    }
    const key = JSON.stringify(options)
    const cluster = this.#clusters.get(key) ?? new KafkaCluster(options)
    this.#clusters.set(key, cluster)
    return cluster
  }

  /** For Millrace's own topics, whatever isolation the job's sources ask for. */
  committed(properties: KafkaProperties): KafkaCluster {
    return this.for({ ...properties, 'isolation.level': 'read_committed' })
  }

  close(): void {
    for (const cluster of this.#clusters.values()) cluster.close()
  }
}

export function fetchLimits(properties: KafkaProperties) {
  return {
    rack: properties['client.rack'],
    fetchMaxBytes: properties['fetch.max.bytes'],
    partitionMaxBytes: properties['max.partition.fetch.bytes'],
  }
}

/** The cluster of a named connection, or without one the job's own. */
export function kafkaOf(
  { kafka, otherKafkas, connections }: JobSettings,
  connection: string | undefined,
): KafkaProperties {
  return connection === undefined ? kafka : otherKafkas[findConnection(connections, 'kafka', connection).name]!
}
