import { KafkaCluster } from '../kafka/cluster.ts'
import type { KafkaProperties } from '../spec/kafka-properties.ts'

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

  close(): void {
    for (const cluster of this.#clusters.values()) cluster.close()
  }
}

export function fetchLimits(properties: KafkaProperties) {
  return { fetchMaxBytes: properties['fetch.max.bytes'], partitionMaxBytes: properties['max.partition.fetch.bytes'] }
}
