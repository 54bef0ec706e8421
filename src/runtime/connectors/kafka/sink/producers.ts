import { codeOf, type MillraceError } from '../../../../common/errors.ts'
import { brokerConfig } from '../../../../kafka/admin.ts'
import type { KafkaCluster } from '../../../../kafka/cluster.ts'
import { ensureTopic } from '../../../../kafka/own-topic.ts'
import { initProducer, type ProducerId } from '../../../../kafka/produce/transactions.ts'
import { OWN_TOPIC_PREFIX } from '../../../../spec/settings.ts'
import { markerTopic, outputTransactionalId, type TopicOwner } from '../../../connections/own-topics.ts'
import type { Markers, Part } from '../../../core/sink.ts'
import { lastMarkedBatch, markersIdOf, readMarkers } from './markers.ts'

/** A new cluster needs a moment to make its transaction log. After that the driver names the fault, and tries again. */
const RETRY = { retryForMs: 5000 }
/** Brokers forget an idle transactional id, by default after 7 days. Few jobs may see that setting, so this is far less. */
const MAX_AGE_MS = 3_600_000
/** The default of the brokers' transaction.max.timeout.ms. */
const USUAL_MAX_TIMEOUT_MS = 900_000
/** Each try that fails uses up quota, so the timeout grows in few steps. */
const TIMEOUT_GROWTH = 8

/** A job's transactional ids on one cluster, one for each slot. Only the driver takes them, so a replaced executor cannot. */
export class Producers implements Markers {
  readonly id: string
  /** Under another prefix, an output's markers are not found. */
  readonly place: string | undefined
  readonly #options: { cluster: KafkaCluster; job: TopicOwner; connection: string; timeoutMs: number }
  readonly #ids = new Map<number, { id: ProducerId; takenAt: number }>()
  /** Undefined until the cluster has been asked. */
  #maxAgeMs: number | undefined
  #timeoutMs: number

  /** The cluster must read committed records only. `connection` is empty for the job's own. */
  constructor(cluster: KafkaCluster, job: TopicOwner, connection: string, timeoutMs: number) {
    this.id = markersIdOf(connection)
    this.place = job.ownTopicPrefix === OWN_TOPIC_PREFIX ? undefined : `${job.ownTopicPrefix}markers`
    this.#options = { cluster, job, connection, timeoutMs }
    this.#timeoutMs = timeoutMs
  }

  grantOf(slot: number): ProducerId {
    return this.#ids.get(slot)!.id
  }

  /** A quota that has kept one transaction from ending in time would do so at every attempt, so new ids get more time. */
  onFault({ code }: MillraceError): void {
    if (code !== 'TransactionThrottled') return
    this.#timeoutMs = Math.max(Math.min(this.#timeoutMs * TIMEOUT_GROWTH, USUAL_MAX_TIMEOUT_MS), this.#timeoutMs)
  }

  /** A core that takes a slot over starts its sequence numbers anew, and the broker may soon forget an old id. */
  async renew(jobId: string, slots: readonly number[], moved: readonly number[]): Promise<boolean> {
    const isAged = (slot: number) =>
      performance.now() - (this.#ids.get(slot)?.takenAt ?? Infinity) > (this.#maxAgeMs ?? MAX_AGE_MS)
    const due = slots.filter((slot) => moved.includes(slot) || isAged(slot))
    if (due.length > 0) await this.#fence(jobId, due)
    return due.length > 0
  }

  async recover(jobId: string, batchId: number, slots: readonly number[]): Promise<Part[]> {
    await this.#fence(jobId, slots)
    return readMarkers(this.#options.cluster, await this.#ensureTopic(), jobId, batchId)
  }

  async lastBatch(jobId: string): Promise<number> {
    return lastMarkedBatch(this.#options.cluster, await this.#ensureTopic(), jobId)
  }

  /** Fences whoever had these slots, and ends their transactions. */
  async #fence(jobId: string, slots: readonly number[]): Promise<void> {
    if (this.#maxAgeMs === undefined) {
      await this.#ensureTopic()
      const expiryMs = Number((await brokerConfig(this.#options.cluster, 'transactional.id.expiration.ms')) ?? Infinity)
      this.#maxAgeMs = Math.min(expiryMs / 2, MAX_AGE_MS)
    }
    // All must have ended before any is tried again, or an earlier request could fence a later one.
    const results = await Promise.allSettled(slots.map((slot) => this.#take(jobId, slot)))
    for (const result of results) if (result.status === 'rejected') throw result.reason
  }

  async #take(jobId: string, slot: number): Promise<void> {
    const { cluster, job, connection, timeoutMs: askedMs } = this.#options
    const transactionalId = outputTransactionalId(job, jobId.slice(0, 8), connection, String(slot))
    for (;;) {
      const [timeoutMs, takenAt] = [this.#timeoutMs, performance.now()]
      try {
        return void this.#ids.set(slot, { id: await initProducer(cluster, transactionalId, timeoutMs, RETRY), takenAt })
      } catch (error) {
        if (codeOf(error) !== 'TransactionTimeoutRefused' || timeoutMs === askedMs) throw error
        // `onFault` has raised the timeout past what the brokers allow.
        this.#timeoutMs = Math.max(Math.min(Math.floor(timeoutMs * 0.8), this.#timeoutMs), askedMs)
      }
    }
  }

  async #ensureTopic(): Promise<string> {
    return (await ensureTopic(this.#options.cluster, markerTopic(this.#options.job))).name
  }
}
