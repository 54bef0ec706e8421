import type { CheckpointStore, Stored, WriteResult } from '../../../api/checkpoint-store.ts'
import { MillraceError } from '../../../common/errors.ts'
import { pause } from '../../../common/time.ts'
import type { KafkaCluster } from '../../../kafka/cluster.ts'
import { ensureTopic } from '../../../kafka/own-topic.ts'
import { initProducer, TransactionalProducer } from '../../../kafka/produce/transactions.ts'
import { readCommitted, valueText } from '../../../kafka/read-partition.ts'
import { BatchEncoder } from '../../../kafka/records/encoder.ts'
import { checkpointTopic, checkpointTransactionalId, type TopicOwner } from '../../connections/own-topics.ts'

const KEY = Buffer.from('checkpoint')
const RETRY = { retryForMs: 5000 }
/** A transaction here is one record, so one that lasts belongs to a driver that is gone. */
const TRANSACTION_TIMEOUT_MS = 10_000
const ENDING_MS = 1000
const MAX_RACES = 20
const MAX_BYTES = 1_040_000
/** What a batch and a request add to the text. */
const HEADER_BYTES = 1024

/**
 * The last committed record of a compacted topic. Only the holder of the job's transactional id can write, so a writer
 * that takes the id over and then finds the token unchanged has the compare-and-set to itself.
 */
export class KafkaStore implements CheckpointStore {
  readonly location: string
  /** It follows the topic's limit once that has been read. */
  maxBytes = MAX_BYTES
  readonly #cluster: KafkaCluster
  readonly #job: TopicOwner
  readonly #topic: string
  #known = { topicId: '', text: undefined as string | undefined, offset: -1, readUntil: 0 }
  #producer: TransactionalProducer | undefined

  /** The cluster must read committed records only. */
  constructor(cluster: KafkaCluster, job: TopicOwner) {
    this.#cluster = cluster
    this.#job = job
    this.#topic = checkpointTopic(job).name
    this.location = `the topic ${this.#topic}`
  }

  async read(): Promise<Stored> {
    await this.#catchUp(ENDING_MS)
    return { text: this.#known.text, token: this.#token }
  }

  async write(text: string, token: string): Promise<WriteResult> {
    for (let races = 0; ; races++) {
      try {
        const producer = token === this.#token && this.#producer ? this.#producer : await this.#takeOver(token)
        if (producer === undefined) return { kind: 'conflict' }
        const encoder = new BatchEncoder()
        encoder.add({ key: KEY, value: Buffer.from(text), timestamp: Date.now() })
        const [offset = -1] = await producer.commit(
          [{ topic: this.#topic, partition: 0, records: encoder.finish() }],
          RETRY,
        )
        this.#known = { ...this.#known, text, offset }
        return { kind: 'written', token: this.#token }
      } catch (error) {
        this.close()
        if (!(error instanceof MillraceError) || error.code !== 'ProducerFenced' || races === MAX_RACES) throw error
        await pause(Math.random() * 100 * (races + 1))
      }
    }
  }

  close(): void {
    this.#producer?.close()
    this.#producer = undefined
  }

  get #token(): string {
    return this.#known.offset < 0 ? '' : `${this.#known.topicId}:${this.#known.offset}`
  }

  /** The token is checked before the transactional id is taken, so that a stale driver does not fence its successor. */
  async #takeOver(token: string): Promise<TransactionalProducer | undefined> {
    this.close()
    await this.#catchUp(0)
    // This store's own last write may not be readable yet, so a mismatch gets a second, more patient read.
    if (token !== this.#token && token !== (await this.read()).token) return undefined
    const id = await initProducer(this.#cluster, checkpointTransactionalId(this.#job), TRANSACTION_TIMEOUT_MS, RETRY)
    if (!(await this.#catchUp(ENDING_MS)))
      throw new MillraceError('ProducerFenced', `Another driver is writing to ${this.location}.`, { retriable: true })
    this.#producer = token === this.#token ? new TransactionalProducer(this.#cluster, id) : undefined
    return this.#producer
  }

  async #catchUp(patienceMs: number): Promise<boolean> {
    const { id, maxBatchBytes } = await ensureTopic(this.#cluster, checkpointTopic(this.#job))
    const { maxRequestBytes = Infinity } = this.#cluster.options
    this.maxBytes = Math.min(MAX_BYTES, maxBatchBytes - HEADER_BYTES, maxRequestBytes - HEADER_BYTES)
    if (id !== this.#known.topicId) this.#known = { topicId: id, text: undefined, offset: -1, readUntil: 0 }
    const known = { ...this.#known }
    const { until, isWhole } = await readCommitted(
      this.#cluster,
      this.#topic,
      { from: known.readUntil, patienceMs },
      (record) => {
        if (record.offset > known.offset)
          Object.assign(known, { offset: record.offset, text: record.valueLength < 0 ? undefined : valueText(record) })
      },
    )
    this.#known = { ...known, readUntil: Math.max(until, known.readUntil) }
    return isWhole
  }
}
