import type { Task } from '../../../../api/batch.ts'
import { MillraceError } from '../../../../common/errors.ts'
import type { TopicPartition } from '../../../../kafka/partitions.ts'
import { partitionFor } from '../../../../kafka/produce/partitioner.ts'
import { failAsTooLarge, type Outgoing } from '../../../../kafka/produce/produce.ts'
import { AT } from '../../../../kafka/records/batch.ts'
import type { Codec } from '../../../../kafka/records/compression.ts'
import { BatchEncoder, type RecordToWrite, sizeOfRecord } from '../../../../kafka/records/encoder.ts'
import { halvesOf } from '../../../../kafka/records/rebatch.ts'
import type { Origin } from '../../../core/operator.ts'
import type { WriterContext } from '../../../core/sink.ts'
import type { Destination, TopicFacts } from './destination.ts'

export interface WriterOptions {
  destination: Destination
  output: string
  codec: Codec
  isExactlyOnce: boolean
}

/** A batch that is being filled, and where each of its records came from. */
interface OpenBatch extends TopicPartition {
  encoder: BatchEncoder
  facts: TopicFacts
  origins: Origin[]
  /** Each partition that it has records of, with the number of its first. */
  tasks: { first: number; task: Task }[]
}

/** A batch on its way, or a piece of one that starts with its record number `first`. */
interface SentBatch extends Outgoing {
  whole?: OpenBatch
  first?: number
}

/** Two fit in a request of the default size. */
const BATCH_BYTES = 508 * 1024
const MIN_FILL_BYTES = 16 * 1024
/** A transaction is sent whole between two partitions, so it is never open while user code runs. */
const FLUSH_BYTES = 4 * 2 ** 20
/** This keeps a transaction's markers within a few hundred kB. */
const FLUSH_PARTS = 5000
/** A batch's header, and what compressing may add. */
const SLACK_BYTES = 512

/** Buffers of batches that were sent. Left to the collector, they would pile up for tens of MiB. */
const SPARE: Buffer[] = []
const MAX_SPARE = Math.ceil(FLUSH_BYTES / BATCH_BYTES) + 4

export const badRecord = (message: string) => new MillraceError('BadRecord', message)

/** Gathers one task's records for one output, a whole part at a time. */
export class KafkaWriter {
  readonly #options: WriterOptions
  readonly #context: WriterContext
  readonly #onRefused: ((error: MillraceError, origin: Origin) => void) | undefined
  #batches: OpenBatch[] = []
  /** By topic and then partition, the batch that is being filled. */
  readonly #open = new Map<string, OpenBatch[]>()
  /** How to take back what the current part has added to each batch. */
  readonly #marks = new Map<BatchEncoder, () => void>()
  #last: BatchEncoder | undefined
  readonly #borrowed: Buffer[] = []
  #parts: string[] = []
  #bytes = 0

  /** `onRefused` is told of each record that the broker finds too large. Without it, such a record fails the job. */
  constructor(
    options: WriterOptions,
    context: WriterContext,
    onRefused?: (error: MillraceError, origin: Origin) => void,
  ) {
    this.#onRefused = onRefused
    this.#options = options
    this.#context = context
  }

  /** Throws for a record that the broker would refuse. `turn` picks the partition of records without a key. */
  add(
    record: RecordToWrite & { topic: string; partition?: number },
    turn: number,
    facts: TopicFacts,
    origin?: Origin,
  ): void {
    const { partitions, limit, needsKey } = facts
    const { key, topic } = record
    const partition =
      record.partition ??
      (key === null ? turn % partitions : partitionFor(Buffer.from(key.buffer, key.byteOffset, key.length), partitions))
    if (!Number.isInteger(partition) || partition < 0 || partition >= partitions)
      throw badRecord(`The topic ${topic} has no partition ${partition}.`)
    if (needsKey && key === null) throw badRecord(`The topic ${topic} is compacted, so its records need a key.`)
    const size = sizeOfRecord(record)
    if (size + SLACK_BYTES > limit.bytes && this.#packedSize(record) > limit.bytes)
      throw badRecord(`The record is larger than ${limit.setting}, which is ${limit.bytes}.`)
    const { encoder, origins, tasks } = this.#batchFor(topic, partition, size, facts)
    origins[encoder.count] = origin
    const task = this.#context.task()
    if (tasks.length === 0 || tasks[tasks.length - 1]!.task !== task) tasks.push({ first: encoder.count, task })
    if (encoder !== this.#last && !this.#marks.has(encoder)) this.#marks.set(encoder, encoder.mark())
    this.#last = encoder
    const before = encoder.size
    encoder.add(record)
    this.#bytes += encoder.size - before
  }

  /** Ends a part: the records added since the last one can no longer be dropped. */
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
    const batches = this.#batches.map((whole): SentBatch => {
      const { topic, partition, encoder } = whole
      return { topic, partition, records: encoder.finish(codec), whole }
    })
    this.#batches = []
    this.#open.clear()
    this.#parts = []
    this.#bytes = 0
    const marking = isExactlyOnce ? { output, parts } : undefined
    const onTooLarge = (batch: SentBatch) => {
      const halves = this.#split(batch)
      if (halves.length === 0 && isExactlyOnce) this.#context.retract(parts)
      return halves
    }
    if (parts.length > 0) await destination.send(batches, this.#context, { marking, onTooLarge })
    SPARE.push(...this.#borrowed.splice(0).slice(0, MAX_SPARE - SPARE.length))
  }

  #endPart(): void {
    this.#marks.clear()
    this.#last = undefined
  }

  /**
   * The job may not be allowed to see a topic's limit, and a batch can grow when the broker compresses it again. So a
   * batch that is refused is halved until it fits, or until one record is left, which is then the one to blame.
   */
  #split(batch: SentBatch): SentBatch[] {
    const { whole, first = 0, records, topic } = batch
    const count = records.readInt32BE(AT.recordCount)
    if (count > 1) {
      if (whole?.encoder.count === count)
        whole.facts.fillBytes = Math.min(whole.facts.fillBytes, Math.max(whole.encoder.size / 2, MIN_FILL_BYTES))
      return halvesOf(records).map((half, index) => ({
        ...batch,
        records: half,
        first: first + index * Math.ceil(count / 2),
      }))
    }
    if (whole === undefined || this.#onRefused === undefined) return failAsTooLarge(batch)
    const error = badRecord(
      `The record, as the broker stores it, is larger than the max.message.bytes of the topic ${topic}.`,
    )
    const { task } = whole.tasks.findLast((each) => each.first <= first)!
    this.#onRefused(error, this.#context.lasting(whole.origins[first], task))
    return []
  }

  #batchFor(topic: string, partition: number, size: number, facts: TopicFacts): OpenBatch {
    let open = this.#open.get(topic)
    if (open === undefined) this.#open.set(topic, (open = []))
    const current = open[partition]
    if (current && current.encoder.size + size <= Math.min(BATCH_BYTES, facts.fillBytes - SLACK_BYTES)) return current
    if (facts.loop) this.#context.warn(facts.loop)
    // Only a partition that has filled a batch gets a whole buffer at once.
    const isBusy = current !== undefined && current.encoder.size > BATCH_BYTES / 2
    const bytes = isBusy ? (SPARE.pop() ?? Buffer.allocUnsafeSlow(BATCH_BYTES)) : undefined
    if (bytes) this.#borrowed.push(bytes)
    const batch = (open[partition] = {
      topic,
      partition,
      encoder: new BatchEncoder(bytes),
      facts,
      origins: [],
      tasks: [],
    })
    this.#batches.push(batch)
    return batch
  }

  #packedSize(record: RecordToWrite): number {
    const alone = new BatchEncoder()
    alone.add(record)
    return alone.finish(this.#options.codec).length
  }
}
