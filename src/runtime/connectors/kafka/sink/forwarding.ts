// What happens when a job writes records that it has read.

import type { Fn } from '../../../../api/checks.ts'
import type { OutgoingRecord } from '../../../../api/output-options.ts'
import { formatAddress } from '../../../../common/address.ts'
import type { TopicPartition } from '../../../../kafka/partitions.ts'
import type { KafkaProperties } from '../../../../spec/client/properties.ts'
import type { SourceSettings } from '../../../../spec/settings.ts'
import { compileTopicPattern } from '../../../../spec/topic-pattern.ts'
import { idHeaderOf } from '../../../formats/confluent.ts'
import type { KafkaOutput } from './output.ts'

/** What a `toKafka` function returns. Only a source's record, or a copy of one, has an `offset`. */
export type ReturnedRecord = OutgoingRecord<unknown, unknown> & { offset?: unknown }

/** The topics that a job's manifest lets it read. */
export class Inputs {
  readonly #sources: readonly SourceSettings[]
  readonly #matchers = new Map<SourceSettings, (topic: string) => boolean>()

  constructor(sources: readonly SourceSettings[]) {
    this.#sources = sources
  }

  /** A source with a strategy of its own may read any topic. */
  mayRead(topic: string): boolean {
    return this.#sources.some((source) => source.subscription === undefined || this.#reads(source, topic))
  }

  /** A warning, if writing to this topic on that cluster feeds the job its own output. */
  describeLoop(topic: string, cluster: KafkaProperties): string | undefined {
    const reader = this.#sources.find((source) => isSameCluster(source.kafka, cluster) && this.#reads(source, topic))
    return (
      reader &&
      `The job writes to the topic ${topic}, which its source ${reader.name} reads. Unless a filter stops them, those records go round without end.`
    )
  }

  #reads(source: SourceSettings, topic: string): boolean {
    if (!this.#matchers.has(source)) this.#matchers.set(source, matcherOf(source))
    return this.#matchers.get(source)!(topic)
  }
}

function matcherOf({ subscription }: SourceSettings): (topic: string) => boolean {
  if (subscription?.kind === 'pattern') return compileTopicPattern(subscription.pattern)
  const names = new Set(
    subscription?.kind === 'topics' ? subscription.topics : subscription?.partitions.map(({ topic }) => topic),
  )
  return (topic) => names.has(topic)
}

function isSameCluster(a: KafkaProperties, b: KafkaProperties): boolean {
  const addressesOf = (kafka: KafkaProperties) =>
    new Set(
      [...kafka['bootstrap.servers'].map(formatAddress), JSON.stringify(kafka['zookeeper.connect'])].filter(Boolean),
    )
  return !addressesOf(a).isDisjointFrom(addressesOf(b))
}

/**
 * A record that was read says in `topic` and `partition` where it came from, and those fields mean something else in a
 * record to write. They count only where the job has changed them, or, for the partition, where a record with its key
 * unchanged is sent to a topic of the job's choice, as a mirror does.
 *
 * `range` is what is being read, which is not known after a shuffle.
 */
export function withoutItsSource(
  record: ReturnedRecord,
  item: unknown,
  range: TopicPartition | undefined,
  inputs: Pick<Inputs, 'mayRead'>,
): ReturnedRecord {
  if (typeof record.offset !== 'number') return record
  const read = (item as ReturnedRecord | null | undefined)?.offset === record.offset ? (item as ReturnedRecord) : record
  const from = range ?? read
  const hasSourceTopic =
    record.topic !== undefined && record.topic === from.topic && (range !== undefined || inputs.mayRead(record.topic))
  const hasSourcePartition = record.partition === from.partition && (hasSourceTopic || record.key !== read.key)
  const { key, value, headers, timestamp, topic, partition } = record
  return {
    key,
    value,
    headers,
    // A record in message format 0 has none.
    timestamp: timestamp === -1 ? undefined : timestamp,
    topic: hasSourceTopic ? undefined : topic,
    partition: hasSourcePartition ? undefined : partition,
  }
}

/**
 * A job that passes a source's headers on may pass on the one that names the source's schema. Readers believe that header
 * over the payload, and would decode wrong values from what a format has encoded anew, so it is left out.
 */
export function withoutStaleIds(output: Pick<KafkaOutput, 'fn' | 'key' | 'value'>): Fn {
  const encoded = (['key', 'value'] as const).filter(
    (field) => !['bytes', 'string'].includes(output[field]?.kind ?? 'bytes'),
  )
  const stale: unknown[] = encoded.map(idHeaderOf)
  if (stale.length === 0) return output.fn
  return (item) => {
    const record = output.fn(item) as ReturnedRecord | undefined
    const headers: unknown = record?.headers
    if (!record || typeof headers !== 'object' || headers === null) return record
    const all = Array.isArray(headers)
      ? (headers as { key?: unknown }[])
      : Object.entries(headers).map(([key, value]: [string, unknown]) => ({ key, value }))
    const kept = all.filter((header) => !stale.includes(header?.key))
    return kept.length === all.length ? record : { ...record, key: record.key, value: record.value, headers: kept }
  }
}
