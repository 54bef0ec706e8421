import type { JobName } from '../../../api/checkpoint-store.ts'
import type { KafkaCluster } from '../../../kafka/cluster.ts'
import { COMPACTED, ensureTopic } from '../../../kafka/own-topic.ts'
import { initProducer, type ProducerId } from '../../../kafka/produce/transactions.ts'
import { lastMarkedBatch, markerTopic, readMarkers } from '../../outputs/kafka/markers.ts'
import type { Parts } from '../../rpc/messages.ts'

export interface ProducersOptions {
  /** Reads committed records only. */
  cluster: KafkaCluster
  job: JobName & { id: string }
  /** Empty for the job's own cluster. */
  connection: string
  timeoutMs: number
}

/** A new cluster needs a moment to make its transaction log. After that the driver names the fault, and tries again. */
const RETRY = { retryForMs: 5000 }

const USE = {
  feature: 'transactions',
  otherwise: "Exactly-once writes to Kafka and dead letters need them. Give toKafka { delivery: 'at-least-once' }.",
}

const ensureMarkerTopic = (cluster: KafkaCluster, job: JobName) =>
  ensureTopic(cluster, { name: markerTopic(job), partitions: 1, required: COMPACTED, use: USE })

/** A job's transactional ids on one cluster, one for each slot. Only the driver takes them, so a replaced executor cannot. */
export class Producers {
  readonly #options: ProducersOptions
  readonly #ids = new Map<number, ProducerId>()
  #hasTopic = false

  constructor(options: ProducersOptions) {
    this.#options = options
  }

  idOf(slot: number): ProducerId {
    return this.#ids.get(slot)!
  }

  /** Fences whoever had these slots, and ends their transactions. */
  async renew(slots: readonly number[]): Promise<void> {
    const { cluster, job, connection, timeoutMs } = this.#options
    if (!this.#hasTopic) await ensureMarkerTopic(cluster, job)
    this.#hasTopic = true
    const prefix = ['millrace', job.namespace, job.name, job.id.slice(0, 8), connection].filter(Boolean).join('.')
    // All must have ended before any is tried again, or an earlier request could fence a later one.
    const results = await Promise.allSettled(
      slots.map(async (slot) =>
        this.#ids.set(slot, await initProducer(cluster, `${prefix}.${slot}`, timeoutMs, RETRY)),
      ),
    )
    for (const result of results) if (result.status === 'rejected') throw result.reason
  }

  async lastMarked(): Promise<number> {
    const { cluster, job } = this.#options
    await ensureMarkerTopic(cluster, job)
    return lastMarkedBatch(cluster, job, job.id)
  }

  /** Right only after every slot has been renewed. */
  async marked(batchId: number): Promise<Parts> {
    const { cluster, job } = this.#options
    await ensureMarkerTopic(cluster, job)
    return readMarkers(cluster, job, job.id, batchId)
  }
}
