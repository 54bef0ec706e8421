import { MillraceError } from '../../../../common/errors.ts'
import { topicConfigs } from '../../../../kafka/admin.ts'
import type { KafkaCluster } from '../../../../kafka/cluster.ts'
import { brokerError, ErrorCode, mayNotWrite } from '../../../../kafka/errors.ts'
import { IdempotentProducer } from '../../../../kafka/produce/idempotent.ts'
import { batchRoom, type Outgoing, type ProduceOptions } from '../../../../kafka/produce/produce.ts'
import { type ProducerId, TransactionalProducer } from '../../../../kafka/produce/transactions.ts'
import type { JobSettings } from '../../../../spec/settings.ts'
import { kafkaOf } from '../../../connections/kafka.ts'
import { markerTopic } from '../../../connections/own-topics.ts'
import type { WriterContext } from '../../../core/sink.ts'
import { Inputs } from './forwarding.ts'
import { markerBatch, markersIdOf } from './markers.ts'

export interface TopicFacts {
  partitions: number
  /** No record may be larger. It is infinite where the job may not see the setting, and the broker then decides. */
  limit: { bytes: number; setting: string }
  /** How full a batch is made. It falls when the broker refuses one. */
  fillBytes: number
  needsKey: boolean
  /** How far a timestamp may be from the broker's clock. */
  maxAgeMs: number
  maxAheadMs: number
  /** A warning, if the job also reads the topic. */
  loop: string | undefined
}

const SETTINGS = [
  'max.message.bytes',
  'cleanup.policy',
  'message.timestamp.type',
  'message.timestamp.before.max.ms',
  'message.timestamp.after.max.ms',
  'message.timestamp.difference.max.ms',
]
const FACTS_MAX_AGE_MS = 30_000
const MAX_TOPICS = 10_000

/** One core's way to one cluster that the job writes to. */
export class Destination {
  readonly inputs: Inputs
  readonly #cluster: KafkaCluster
  readonly #settings: JobSettings
  readonly #connection: string
  readonly #topics = new Map<string, TopicFacts & { at: number }>()
  #idempotent: IdempotentProducer | undefined
  #transactional: TransactionalProducer | undefined
  #transactions = { attempt: '', count: 0 }

  /** `connection` is empty for the job's own cluster. */
  constructor(cluster: KafkaCluster, settings: JobSettings, connection: string) {
    this.inputs = new Inputs(settings.sources)
    this.#cluster = cluster
    this.#settings = settings
    this.#connection = connection
  }

  known(topic: string): TopicFacts | undefined {
    const facts = this.#topics.get(topic)
    return facts && performance.now() - facts.at < FACTS_MAX_AGE_MS ? facts : undefined
  }

  /** Throws an error that may pass if the topic is missing. */
  async learn(topic: string): Promise<TopicFacts> {
    const cluster = this.#cluster
    const { errorCode, partitions } = (await cluster.refresh([topic]))[0]!
    if (errorCode === ErrorCode.UNKNOWN_TOPIC_OR_PARTITION)
      throw new MillraceError(
        'TopicMissing',
        `The job writes to the topic ${topic}, which does not exist. Create it.`,
        { retriable: true },
      )
    if (errorCode === ErrorCode.TOPIC_AUTHORIZATION_FAILED) throw mayNotWrite(topic)
    if (errorCode) throw brokerError(errorCode, `topic ${topic}`)
    const configs = (await topicConfigs(cluster, topic, SETTINGS)) ?? new Map<string, string>()
    const topicBytes = Number(configs.get('max.message.bytes') ?? Infinity)
    const { maxRequestBytes = Infinity } = cluster.options
    const facts = {
      partitions: partitions.length,
      limit:
        topicBytes <= maxRequestBytes
          ? { bytes: topicBytes, setting: `the max.message.bytes of the topic ${topic}` }
          : { bytes: maxRequestBytes, setting: 'max.request.size' },
      // The broker may compress a batch again, and less well.
      fillBytes: Math.min(topicBytes * 0.8, batchRoom(cluster)),
      maxAgeMs: leewayOf(configs, 'before'),
      maxAheadMs: leewayOf(configs, 'after'),
      needsKey: configs.get('cleanup.policy')?.includes('compact') ?? false,
      loop: this.inputs.describeLoop(topic, kafkaOf(this.#settings, this.#connection || undefined)),
      at: performance.now(),
    }
    if (this.#topics.size === MAX_TOPICS) this.#topics.clear()
    this.#topics.set(topic, facts)
    return facts
  }

  /** With `marking`, in one transaction together with the marker for those parts. */
  async send(
    batches: readonly Outgoing[],
    context: WriterContext,
    { marking, onTooLarge }: Pick<ProduceOptions, 'onTooLarge'> & { marking?: { output: string; parts: string[] } },
  ): Promise<void> {
    const options = { retryForMs: Infinity, onStall: context.onStall, signal: context.signal, onTooLarge }
    if (marking === undefined)
      return (this.#idempotent ??= new IdempotentProducer(this.#cluster, context.warn)).send(batches, options)
    const { attempt, grants } = context
    const producer = this.#producerWith(grants.get(markersIdOf(this.#connection)) as ProducerId)
    const count = this.#transactions.attempt === attempt.key ? this.#transactions.count + 1 : 0
    this.#transactions = { attempt: attempt.key, count }
    const transaction = `${producer.id.transactionalId}/${this.#transactions.count}`
    const records = markerBatch(attempt, transaction, marking.output, marking.parts)
    await producer.commit([...batches, { topic: markerTopic(this.#settings).name, partition: 0, records }], options)
  }

  #producerWith(id: ProducerId): TransactionalProducer {
    const known = this.#transactional?.id
    if (known?.producerId !== id.producerId || known.epoch !== id.epoch) {
      this.#transactional?.close()
      this.#transactional = new TransactionalProducer(this.#cluster, id)
    }
    return this.#transactional!
  }
}

/** Kafka 3.6 split one setting in two. Until 4.0, the old one counts for a side that is left unlimited. */
function leewayOf(configs: ReadonlyMap<string, string>, side: 'before' | 'after'): number {
  if (configs.get('message.timestamp.type') === 'LogAppendTime') return Infinity
  const limits = [side, 'difference'].map((name) => Number(configs.get(`message.timestamp.${name}.max.ms`)))
  return limits.find(Number.isSafeInteger) ?? Infinity
}
