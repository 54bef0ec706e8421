import { suggestion } from '../common/nearest.ts'
import type { Batch, Task } from './batch.ts'
import { asCount, asFunction, asOptions, asSyncFunction } from './checks.ts'
import type { Format, FormatSettings } from './formats.ts'
import type { DatabaseTarget, Graph, Operation, Step } from './graph.ts'
import { invalidJob } from './invalid-job.ts'
import type { RecordHeader } from './record.ts'
import { checkSourceOptions } from './source.ts'
import type { PostgresTx, RedisTx, TransactionalStore } from './transactional.ts'

export interface OutputOptions {
  /** Names the output in errors, and its markers. */
  name?: string
}

export interface DeliveryOptions extends OutputOptions {
  /** Default: exactly-once. */
  delivery?: 'exactly-once' | 'at-least-once'
}

export interface KafkaOutputOptions<Key, Value> extends DeliveryOptions {
  /** Default: a string or bytes, as they are. */
  key?: Format<Key>
  value?: Format<Value>
  /** Default: the property `compression.type`, or else none. */
  compression?: (typeof COMPRESSIONS)[number]
  /** A `kafka` entry of `spec.connections`. Default: the job's own cluster. */
  connection?: string
}

export interface OutgoingRecord<Key = string | Uint8Array | null, Value = string | Uint8Array | null> {
  key?: Key | null
  value: Value | null
  headers?: readonly RecordHeader[] | Readonly<Record<string, string | Uint8Array | null>>
  /** Instead of the output's. */
  topic?: string
  /** Instead of the key's. */
  partition?: number
  timestamp?: number
}

type Write<Tx, Item> = (tx: Tx, items: Item[], task: Task) => unknown

const COMPRESSIONS = ['none', 'gzip', 'snappy', 'lz4', 'zstd'] as const
const DELIVERY = ['name', 'delivery']

/** The ways in which a stream can end. A batch is committed after all its outputs have. */
export class Outputs<Item> {
  readonly #graph: Graph
  readonly #step: Step

  /** @internal */
  constructor(graph: Graph, step: Step) {
    this.#graph = graph
    this.#step = step
  }

  /** Writes the first `n` items of each batch to the driver's standard output. */
  print(n = 10, options: OutputOptions = {}): void {
    const { name } = asOptions(options, 'print()', ['name'])
    this.#add('print', { kind: 'print', limit: asCount(n, "print()'s n", 0, 1_000_000), name })
  }

  /** Calls `fn` on the driver for each batch, also an empty one. */
  foreachBatch(fn: (batch: Batch<Item>) => unknown, options: OutputOptions = {}): void {
    const { name } = asOptions(options, 'foreachBatch()', ['name'])
    this.#add('foreachBatch', { kind: 'foreachBatch', fn: asFunction(fn, 'foreachBatch()'), name })
  }

  /** Calls `fn` on an executor for each partition that has input in a batch. */
  foreachPartition(fn: (items: Item[], task: Task) => unknown, options: OutputOptions = {}): void {
    const { name } = asOptions(options, 'foreachPartition()', ['name'])
    this.#add('foreachPartition', { kind: 'foreachPartition', fn: asFunction(fn, 'foreachPartition()'), name })
  }

  /** Writes one record for each item, in transactions that a `read_committed` consumer sees exactly once. */
  toKafka<Key = string | Uint8Array, Value = string | Uint8Array>(
    topic: string,
    fn: (item: Item) => NoInfer<OutgoingRecord<Key, Value>>,
    options: KafkaOutputOptions<Key, Value> = {},
  ): void {
    const { key, value, compression, connection } = asOptions(options, 'toKafka()', [
      ...DELIVERY,
      'key',
      'value',
      'compression',
      'connection',
    ])
    if (typeof topic !== 'string') throw invalidJob('toKafka() needs a topic, and then a function.')
    if (compression !== undefined) oneOf(compression, 'compression', COMPRESSIONS)
    const formats = checkSourceOptions({ key, value })
    if ([key, value].some((format) => typeof format === 'function'))
      throw invalidJob("toKafka()'s key and value must be formats. Make bytes in its function instead.")
    const encoding = formats as { key?: FormatSettings; value?: FormatSettings }
    this.#add('toKafka', {
      kind: 'toKafka',
      topic,
      fn: asSyncFunction(fn, 'toKafka()'),
      ...encoding,
      compression,
      connection,
      ...this.#delivery('toKafka', options),
    })
  }

  /** Runs `fn`'s statements for each partition in one transaction, together with a marker that keeps them from running twice. */
  toPostgres(connection: string, fn: Write<PostgresTx, Item>, options: DeliveryOptions = {}): void {
    this.#database(
      'toPostgres',
      { kind: 'postgres', connection: String(connection) },
      fn,
      asOptions(options, 'toPostgres()', DELIVERY),
    )
  }

  /** The same for Redis. In a cluster, every key must hold `{hashTag}`. */
  toRedis(connection: string, fn: Write<RedisTx, Item>, options: DeliveryOptions & { hashTag?: string } = {}): void {
    const { hashTag } = asOptions(options, 'toRedis()', [...DELIVERY, 'hashTag'])
    this.#database('toRedis', { kind: 'redis', connection: String(connection), hashTag }, fn, options)
  }

  /** The same for any database with transactions. */
  toTransactional<Tx>(
    open: () => TransactionalStore<Tx> | Promise<TransactionalStore<Tx>>,
    fn: Write<NoInfer<Tx>, Item>,
    options: DeliveryOptions = {},
  ): void {
    this.#database(
      'toTransactional',
      { kind: 'module', open: asFunction(open, 'toTransactional()') },
      fn,
      asOptions(options, 'toTransactional()', DELIVERY),
    )
  }

  /** Writes each batch that has items to the folder `prefix-<time>[.suffix]`, which appears whole or not at all. */
  saveAsTextFiles(prefix: string, suffix = '', options: OutputOptions = {}): void {
    const { name } = asOptions(options, 'saveAsTextFiles()', ['name'])
    if (typeof prefix !== 'string' || prefix === '' || typeof suffix !== 'string' || suffix.includes('/'))
      throw invalidJob('saveAsTextFiles() needs a path, and may have a suffix without a slash.')
    this.#add('saveAsTextFiles', {
      kind: 'saveAsTextFiles',
      prefix,
      suffix,
      ...this.#delivery('saveAsTextFiles', { name }),
    })
  }

  #database(label: string, target: DatabaseTarget, fn: unknown, options: DeliveryOptions): void {
    this.#add(label, {
      kind: 'toDatabase',
      target,
      fn: asFunction(fn, `${label}()`),
      ...this.#delivery(label, options),
    })
  }

  #delivery(label: string, { name, delivery = 'exactly-once' }: DeliveryOptions) {
    return {
      name: this.#graph.stateName(label, name),
      isExactlyOnce: oneOf(delivery, 'delivery', ['exactly-once', 'at-least-once']) === 'exactly-once',
    }
  }

  #add(label: string, operation: Operation): void {
    this.#graph.add(operation, [this.#step], label)
  }
}

function oneOf(value: string, what: string, choices: readonly string[]): string {
  if (choices.includes(value)) return value
  throw invalidJob(`${what} is not a known value. ${suggestion(String(value), choices)}`)
}
