import type { Task } from '../../../../api/batch.ts'
import { type Fn, kindOf } from '../../../../api/checks.ts'
import type { OutgoingRecord } from '../../../../api/output-options.ts'
import type { MillraceError } from '../../../../common/errors.ts'
import type { TopicPartition } from '../../../../kafka/partitions.ts'
import type { Header } from '../../../../kafka/records/cursor.ts'
import { kafkaClients, kafkaOf } from '../../../connections/kafka.ts'
import type { Origin } from '../../../core/operator.ts'
import type { ConnectorContext, Sink, SinkWriter, WriterContext } from '../../../core/sink.ts'
import { warningsOf } from '../../../core/warnings.ts'
import { SchemaNeeded } from '../../../formats/decoder.ts'
import { type Encoder, encoderFor } from '../../../formats/encoders.ts'
import { Destination, type TopicFacts } from './destination.ts'
import { type ReturnedRecord, withoutItsSource, withoutStaleIds } from './forwarding.ts'
import type { KafkaOutput } from './output.ts'
import { Producers } from './producers.ts'
import { badRecord, KafkaWriter, type WriterOptions } from './writer.ts'

/** By connection, what all the job's outputs to one cluster share. */
const clustersOf = () => new Map<string, { destination: Destination; markers: Producers }>()

export function clusterOf(context: ConnectorContext, connection: string | undefined) {
  const { settings } = context
  const [clusters, name] = [context.shared(clustersOf), connection ?? '']
  if (!clusters.has(name)) {
    const [clients, kafka] = [context.shared(kafkaClients), kafkaOf(settings, connection)]
    const markers = new Producers(clients.committed(kafka), settings, name, kafka['transaction.timeout.ms'])
    clusters.set(name, { destination: new Destination(clients.for(kafka), settings, name), markers })
  }
  return clusters.get(name)!
}

export function openKafkaSink(output: KafkaOutput, connector: ConnectorContext): Sink {
  const { settings, warn } = connector
  const { target, name, isExactlyOnce } = output
  const kafka = kafkaOf(settings, target.connection)
  const formats = { kafka, connections: settings.connections, warn: warningsOf(`toKafka to ${target.topic}`, warn) }
  const { destination, markers } = clusterOf(connector, target.connection)
  const options: RecordWriterOptions = {
    destination,
    output: name,
    isExactlyOnce,
    codec: output.compression ?? kafka['compression.type'],
    topic: target.topic,
    attempts: output.attempts,
    fn: withoutStaleIds(output),
    key: encoderFor(output.key, 'key', formats),
    value: encoderFor(output.value, 'value', formats),
  }
  return { writer: (context) => new RecordWriter(options, context), markers: isExactlyOnce ? markers : undefined }
}

interface RecordWriterOptions extends WriterOptions {
  topic: string
  attempts: number | undefined
  fn: Fn
  key: Encoder
  value: Encoder
}

/** Encodes each item as it comes, so that a partition is held only as bytes. */
class RecordWriter implements SinkWriter {
  readonly #output: RecordWriterOptions
  readonly #context: WriterContext
  readonly #writer: KafkaWriter
  /** A record that needs a topic's settings or a schema, and the items that follow it. */
  readonly #waiting: { record?: ReturnedRecord; item?: unknown; origin: Origin }[] = []
  /** Records that the broker has refused. Their transactions were aborted. */
  readonly #refused: [MillraceError, Origin][] = []
  #range: TopicPartition | undefined
  #isWritten = false
  #hasItems = false
  #turn = 0
  /** The clock and the topic's settings are read at a partition's first record, since that costs as much as a small record. */
  #now = 0
  #topic: string | undefined
  #facts: TopicFacts | undefined

  constructor(output: RecordWriterOptions, context: WriterContext) {
    this.#output = output
    this.#context = context
    this.#writer = new KafkaWriter(output, context, (...refusal) => this.#refused.push(refusal))
  }

  startPart({ partitionId, offsetRange }: Task, isWritten: boolean): void {
    this.#isWritten = isWritten
    this.#hasItems = false
    this.#range = offsetRange
    this.#turn = offsetRange?.partition ?? partitionId
    this.#facts = undefined
  }

  readonly write = (item: unknown): void => {
    // The function may add to a counter, which must count in every attempt.
    if (this.#isWritten) return void this.#output.fn(item)
    this.#hasItems = true
    const origin = this.#context.origin()
    if (typeof origin === 'object') this.#follow(origin)
    // The function may reuse what it returns, so it is not called again until that is encoded.
    const record = this.#waiting.length > 0 ? undefined : this.#recordOf(item)
    if (record === undefined || this.#add(record, origin) !== undefined) this.#waiting.push({ record, item, origin })
  }

  async sealPart(): Promise<boolean> {
    const context = this.#context
    for (const { item, origin, record: made } of this.#waiting.splice(0)) {
      let unready: ReturnedRecord | undefined
      context.resume(origin, () => {
        if (typeof origin === 'object') this.#follow(origin)
        const record = made ?? this.#recordOf(item)
        if (this.#add(record, origin) !== undefined) unready = record
      })
      if (unready === undefined) continue
      const adding = context.retry(() => this.#addWhenReady(unready!, origin), { attempts: this.#output.attempts })
      await adding.catch((error: unknown) => context.fail(origin, error))
    }
    return this.#hasItems
  }

  endPart(part: string): Promise<void> {
    return this.#writer.keep(part)
  }

  discardPart(): void {
    this.#writer.drop()
  }

  /** Refusals are blamed only now, since an at-least-once output has written the rest of their parts. */
  async prepare(): Promise<never[]> {
    await this.#writer.flush()
    for (const [error, origin] of this.#refused.splice(0)) this.#context.fail(origin, error)
    return []
  }

  #recordOf(item: unknown): ReturnedRecord {
    return withoutItsSource(asRecord(this.#output.fn(item)), item, this.#range, this.#output.destination.inputs)
  }

  /** A receiver's block spans partitions. */
  #follow(origin: Origin): void {
    const range = this.#context.rangeOf(origin)
    if (range === undefined) return
    this.#range = range
    this.#turn = range.partition
  }

  async #addWhenReady(record: ReturnedRecord, origin: Origin): Promise<void> {
    for (let missing = this.#add(record, origin); missing !== undefined; missing = this.#add(record, origin))
      await (typeof missing === 'string' ? this.#output.destination.learn(missing) : missing.loaded)
  }

  /** Returns the topic or the schema that the record must wait for, if any. */
  #add(record: ReturnedRecord, origin: Origin): string | SchemaNeeded | undefined {
    const output = this.#output
    const topic = record.topic ?? output.topic
    if (topic !== this.#topic || this.#facts === undefined) {
      this.#facts = output.destination.known(asTopic(topic))
      this.#now = Date.now()
    }
    this.#topic = topic
    const facts = this.#facts
    if (facts === undefined) return topic
    try {
      const encoded = output.key(record.key, topic)
      const key = typeof encoded === 'string' ? Buffer.from(encoded) : encoded
      const value = output.value(record.value, topic)
      const timestamp = record.timestamp === undefined ? this.#now : asTimestamp(record.timestamp, facts)
      const headers = headersOf(record.headers)
      this.#writer.add(
        { topic, partition: record.partition, key, value, timestamp, headers },
        this.#turn,
        facts,
        origin,
      )
      return undefined
    } catch (error) {
      if (!(error instanceof SchemaNeeded)) throw error
      error.loaded.catch(() => {})
      return error
    }
  }
}

export function asRecord(result: unknown): ReturnedRecord {
  const { value } = (result ?? {}) as { value?: unknown }
  if (value !== undefined) return result as ReturnedRecord
  throw badRecord(
    `The function must return { key, value, headers }, with a value or null, but returned ${kindOf(result)} without one.`,
  )
}

function asTimestamp(timestamp: number, { maxAgeMs, maxAheadMs }: TopicFacts): number {
  if (!Number.isSafeInteger(timestamp) || timestamp < 0)
    throw badRecord('A timestamp must be whole milliseconds since 1970.')
  const ahead = timestamp - Date.now()
  if (ahead <= maxAheadMs && -ahead <= maxAgeMs) return timestamp
  throw badRecord(
    `The timestamp is further from now than the topic's message.timestamp.${ahead > 0 ? 'after' : 'before'}.max.ms, or message.timestamp.difference.max.ms, allows.`,
  )
}

function asTopic(topic: unknown): string {
  if (typeof topic === 'string' && /^(?!\.\.?$)[\w.-]{1,249}$/.test(topic)) return topic
  throw badRecord('A topic\'s name must be letters, digits, ".", "_" and "-".')
}

export function headersOf(headers: OutgoingRecord['headers']): Header[] | undefined {
  if (headers === undefined) return undefined
  const entries = Array.isArray(headers)
    ? (headers as Header[]).map(({ key, value }) => [key, value] as const)
    : Object.entries(headers as Record<string, unknown>)
  return entries.map(([key, value]) => {
    if ([key, value].some((text) => typeof text === 'string' && !text.isWellFormed()))
      throw badRecord('A header has half of a surrogate pair, as when slice() cuts an emoji in two.')
    if (typeof key === 'string' && (value === null || typeof value === 'string' || value instanceof Uint8Array))
      return { key, value: value === null ? null : Buffer.from(value as string) }
    throw badRecord(`A header's value must be a string, bytes or null, and one is ${kindOf(value)}.`)
  })
}
