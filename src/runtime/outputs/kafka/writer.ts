import { MillraceError } from '../../../common/errors.ts'
import { partitionKey, type TopicPartition } from '../../../kafka/partitions.ts'
import { partitionFor } from '../../../kafka/produce/partitioner.ts'
import type { Codec } from '../../../kafka/records/compression.ts'
import { BatchEncoder, type RecordToWrite, sizeOfRecord } from '../../../kafka/records/encoder.ts'
import type { TaskContext } from '../context.ts'
import type { Destination, TopicFacts } from './destination.ts'

export interface WriterOptions {
  destination: Destination
  output: string
  codec: Codec
  isExactlyOnce: boolean
}

export type Routed = RecordToWrite & TopicPartition & { size: number; maxBatchBytes: number }

const BATCH_BYTES = 512 * 1024
/** A transaction is sent whole between two partitions, so it is never open while user code runs. */
const FLUSH_BYTES = 8 * 2 ** 20
/** So that the marker fits in a record. */
const FLUSH_PARTS = 5000
/** A batch's header, and what compressing may add. */
const SLACK_BYTES = 512

export const badRecord = (message: string) => new MillraceError('BadRecord', message)

/** Gathers one task's records for one output, a whole part at a time. */
export class KafkaWriter {
  readonly #options: WriterOptions
  readonly #context: TaskContext
  #batches = new Map<string, (TopicPartition & { encoder: BatchEncoder })[]>()
  #parts: string[] = []
  #bytes = 0

  constructor(options: WriterOptions, context: TaskContext) {
    this.#options = options
    this.#context = context
  }

  /** Finds a record's partition, and throws what the broker would. Records without a key stay together, by `turn`. */
  route(
    record: RecordToWrite & { topic: string; partition?: number },
    turn: number,
    { partitions, maxBatchBytes, needsKey }: TopicFacts,
  ): Routed {
    const { key, topic } = record
    const partition =
      record.partition ??
      (key === null ? turn % partitions : partitionFor(Buffer.from(key.buffer, key.byteOffset, key.length), partitions))
    if (!Number.isInteger(partition) || partition < 0 || partition >= partitions)
      throw badRecord(`The topic ${topic} has no partition ${partition}.`)
    if (needsKey && key === null) throw badRecord(`The topic ${topic} is compacted, so its records need a key.`)
    const size = sizeOfRecord(record)
    if (size + SLACK_BYTES > maxBatchBytes && this.#packedSize(record) > maxBatchBytes) {
      throw badRecord(
        `The record is larger than the max.message.bytes of the topic ${topic}, which is ${maxBatchBytes}.`,
      )
    }
    return { ...record, partition, size, maxBatchBytes }
  }

  async add(part: string, records: readonly Routed[]): Promise<void> {
    for (const record of records) {
      const batches = this.#batches.get(partitionKey(record)) ?? []
      const room = Math.min(BATCH_BYTES, record.maxBatchBytes * 0.8 - SLACK_BYTES)
      if ((batches.at(-1)?.encoder.size ?? Infinity) + record.size > room)
        batches.push({ topic: record.topic, partition: record.partition, encoder: new BatchEncoder() })
      this.#batches.set(partitionKey(record), batches)
      batches.at(-1)!.encoder.add(record)
      this.#bytes += record.size
    }
    if (this.#parts.push(part) >= FLUSH_PARTS || this.#bytes >= FLUSH_BYTES) await this.flush()
  }

  async flush(): Promise<void> {
    const { destination, output, codec, isExactlyOnce } = this.#options
    const parts = this.#parts
    const batches = [...this.#batches.values()]
      .flat()
      .map(({ encoder, ...target }) => ({ ...target, records: encoder.finish(codec) }))
    this.#batches = new Map()
    this.#parts = []
    this.#bytes = 0
    if (parts.length > 0) await destination.send(batches, this.#context, isExactlyOnce ? { output, parts } : undefined)
  }

  #packedSize(record: RecordToWrite): number {
    const alone = new BatchEncoder()
    alone.add(record)
    return alone.finish(this.#options.codec).length
  }
}
