import { MillraceError } from '../../../common/errors.ts'
import type { TopicPartition } from '../../../kafka/partitions.ts'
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

const BATCH_BYTES = 512 * 1024
/** A transaction is sent whole between two partitions, so it is never open while user code runs. */
const FLUSH_BYTES = 4 * 2 ** 20
/** So that the marker fits in a record. */
const FLUSH_PARTS = 5000
/** A batch's header, and what compressing may add. */
const SLACK_BYTES = 512

/** Buffers of batches that were sent. Left to the collector, they would pile up for tens of MiB. */
const SPARE: Buffer[] = []
const MAX_SPARE = FLUSH_BYTES / BATCH_BYTES + 4

export const badRecord = (message: string) => new MillraceError('BadRecord', message)

/** Gathers one task's records for one output, a whole part at a time. */
export class KafkaWriter {
  readonly #options: WriterOptions
  readonly #context: TaskContext
  #batches: (TopicPartition & { encoder: BatchEncoder })[] = []
  /** By topic and then partition, the batch that is being filled. */
  readonly #open = new Map<string, BatchEncoder[]>()
  /** How to take back what the current part has added to each batch. */
  readonly #marks = new Map<BatchEncoder, () => void>()
  #last: BatchEncoder | undefined
  readonly #borrowed: Buffer[] = []
  #parts: string[] = []
  #bytes = 0

  constructor(options: WriterOptions, context: TaskContext) {
    this.#options = options
    this.#context = context
  }

  /** Throws what the broker would. Records without a key stay together, by `turn`. */
  add(
    record: RecordToWrite & { topic: string; partition?: number },
    turn: number,
    { partitions, maxBatchBytes, needsKey }: TopicFacts,
  ): void {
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
    const encoder = this.#encoderFor(topic, partition, Math.min(BATCH_BYTES, maxBatchBytes * 0.8 - SLACK_BYTES) - size)
    if (encoder !== this.#last && !this.#marks.has(encoder)) this.#marks.set(encoder, encoder.mark())
    this.#last = encoder
    const before = encoder.size
    encoder.add(record)
    this.#bytes += encoder.size - before
  }

  /** Makes what was added since the last part into this one. */
  async keep(part: string): Promise<void> {
    this.#endPart()
    if (this.#parts.push(part) >= FLUSH_PARTS || this.#bytes >= FLUSH_BYTES) await this.flush()
  }

  /** Takes back what was added since the last part. */
  drop(): void {
    if (this.#marks.size === 0) return
    for (const undo of this.#marks.values()) undo()
    this.#endPart()
    // Emptied batches are let go, and the next part starts new ones.
    this.#batches = this.#batches.filter(({ encoder }) => encoder.count > 0)
    this.#open.clear()
    this.#borrowed.length = 0
  }

  async flush(): Promise<void> {
    this.drop()
    const { destination, output, codec, isExactlyOnce } = this.#options
    const parts = this.#parts
    const batches = this.#batches.map(({ encoder, ...target }) => ({ ...target, records: encoder.finish(codec) }))
    this.#batches = []
    this.#open.clear()
    this.#parts = []
    this.#bytes = 0
    if (parts.length > 0) await destination.send(batches, this.#context, isExactlyOnce ? { output, parts } : undefined)
    SPARE.push(...this.#borrowed.splice(0).slice(0, MAX_SPARE - SPARE.length))
  }

  #endPart(): void {
    this.#marks.clear()
    this.#last = undefined
  }

  #encoderFor(topic: string, partition: number, maxSize: number): BatchEncoder {
    let open = this.#open.get(topic)
    if (open === undefined) this.#open.set(topic, (open = []))
    const current = open[partition]
    if (current && current.size <= maxSize) return current
    // Only a partition that has filled a batch gets a whole buffer at once.
    const bytes =
      current && current.size > BATCH_BYTES / 2 ? (SPARE.pop() ?? Buffer.allocUnsafeSlow(BATCH_BYTES)) : undefined
    if (bytes) this.#borrowed.push(bytes)
    const encoder = (open[partition] = new BatchEncoder(bytes))
    this.#batches.push({ topic, partition, encoder })
    return encoder
  }

  #packedSize(record: RecordToWrite): number {
    const alone = new BatchEncoder()
    alone.add(record)
    return alone.finish(this.#options.codec).length
  }
}
