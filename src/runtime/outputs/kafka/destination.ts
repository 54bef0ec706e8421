import type { JobName } from '../../../api/checkpoint-store.ts'
import { MillraceError } from '../../../common/errors.ts'
import { topicConfigs } from '../../../kafka/admin.ts'
import type { KafkaCluster } from '../../../kafka/cluster.ts'
import { brokerError, ErrorCode, mayNotWrite } from '../../../kafka/errors.ts'
import { type Outgoing, produce } from '../../../kafka/produce/produce.ts'
import { type ProducerId, TransactionalProducer } from '../../../kafka/produce/transactions.ts'
import type { TaskContext } from '../context.ts'
import { markerBatch } from './markers.ts'

export interface TopicFacts {
  partitions: number
  maxBatchBytes: number
  needsKey: boolean
  /** How far a timestamp may be from the broker's clock. */
  maxAgeMs: number
  maxAheadMs: number
}

const SETTINGS = [
  'max.message.bytes',
  'cleanup.policy',
  'message.timestamp.type',
  'message.timestamp.before.max.ms',
  'message.timestamp.after.max.ms',
]
const FACTS_MAX_AGE_MS = 30_000
const MAX_TOPICS = 10_000

/** One core's way to one cluster that the job writes to. */
export class Destination {
  readonly #cluster: KafkaCluster
  readonly #job: JobName
  readonly #connection: string
  readonly #topics = new Map<string, TopicFacts & { at: number }>()
  #producer: TransactionalProducer | undefined
  #transactions = { run: '', count: 0 }

  constructor(cluster: KafkaCluster, job: JobName, connection: string) {
    this.#cluster = cluster
    this.#job = job
    this.#connection = connection
  }

  known(topic: string): TopicFacts | undefined {
    const facts = this.#topics.get(topic)
    return facts && performance.now() - facts.at < FACTS_MAX_AGE_MS ? facts : undefined
  }

  /** Throws an error that may pass if the topic is missing. */
  async learn(topic: string): Promise<TopicFacts> {
    const { errorCode, partitions } = (await this.#cluster.refresh([topic]))[0]!
    if (errorCode === ErrorCode.UNKNOWN_TOPIC_OR_PARTITION)
      throw new MillraceError(
        'TopicMissing',
        `The job writes to the topic ${topic}, which does not exist. Create it.`,
        { retriable: true },
      )
    if (errorCode === ErrorCode.TOPIC_AUTHORIZATION_FAILED) throw mayNotWrite(topic)
    if (errorCode) throw brokerError(errorCode, `topic ${topic}`)
    const configs = await topicConfigs(this.#cluster, topic, SETTINGS)
    const isStamped = configs?.get('message.timestamp.type') === 'LogAppendTime'
    const leeway = (side: string) =>
      Number((isStamped ? undefined : configs?.get(`message.timestamp.${side}.max.ms`)) ?? Infinity)
    // A guess could have a good record dropped as bad. The broker's own refusal fails the job instead.
    const maxBatchBytes = Number(configs?.get('max.message.bytes') ?? Infinity)
    const facts = {
      partitions: partitions.length,
      maxBatchBytes,
      maxAgeMs: leeway('before'),
      maxAheadMs: leeway('after'),
      needsKey: configs?.get('cleanup.policy')?.includes('compact') ?? false,
    }
    if (this.#topics.size === MAX_TOPICS) this.#topics.clear()
    this.#topics.set(topic, { ...facts, at: performance.now() })
    return facts
  }

  /** With `marking`, in one transaction together with the marker for those parts. */
  async send(
    batches: readonly Outgoing[],
    context: TaskContext,
    marking?: { output: string; parts: string[] },
  ): Promise<void> {
    const retry = { retryForMs: Infinity, onStall: context.onStall, signal: context.signal }
    if (marking === undefined) {
      await produce(this.#cluster, batches, retry)
      return
    }
    const { run, producers = [] } = context.task
    const producer = this.#producerWith(producers.find(([connection]) => connection === this.#connection)![1])
    this.#transactions = { run: run.key, count: this.#transactions.run === run.key ? this.#transactions.count + 1 : 0 }
    const marker = markerBatch(
      this.#job,
      run,
      `${producer.id.transactionalId}/${this.#transactions.count}`,
      marking.output,
      marking.parts,
    )
    await producer.commit([...batches, marker], retry)
  }

  #producerWith(id: ProducerId): TransactionalProducer {
    const known = this.#producer?.id
    if (known?.producerId !== id.producerId || known.epoch !== id.epoch) {
      this.#producer?.close()
      this.#producer = new TransactionalProducer(this.#cluster, id)
    }
    return this.#producer!
  }
}
