import { isRetriable, MillraceError } from '../../../common/errors.ts'
import { pause } from '../../../common/time.ts'
import { RangeReader } from '../../../kafka/fetch/range-reader.ts'
import { partitionKey } from '../../../kafka/partitions.ts'
import { CorruptBatch, type RecordBatch } from '../../../kafka/records/batch.ts'
import { fetchLimits, kafkaClients } from '../../connections/kafka.ts'
import type { Step } from '../../core/graph.ts'
import type { ConnectorContext } from '../../core/sink.ts'
import type { RangeRead, ReadContext, SourceRange, SourceReader, SourceSpec } from '../../core/source.ts'
import { guarded } from '../../core/user-error.ts'
import { warningsOf } from '../../core/warnings.ts'
import { batchesIn } from './receiver/block.ts'
import type { BlockRef } from './receiver/protocol.ts'
import { RecordDecoder } from './record-decoder.ts'

/** A task waits out a fault of Kafka's, since running the batch again would only make its outputs repeat. */
const RETRY_FOR_MS = Infinity
const REGISTRY_RETRY_MS = 1000

interface ReaderHost {
  onStall: (error: MillraceError) => void
  /** Asks the executor's main thread for a receiver's block. */
  find: (block: BlockRef) => Promise<Uint8Array | undefined>
}

/** Turns a source's ranges into records. A range of a receiver's block comes from that block, as long as it exists. */
export class KafkaReader implements SourceReader {
  readonly #reader: RangeReader
  readonly #decoder: RecordDecoder
  readonly #host: ReaderHost
  #block: { id: string; attempt: AbortSignal; batches: Map<string, RecordBatch[]> | undefined } | undefined

  constructor(step: Step<SourceSpec>, context: ConnectorContext, host: ReaderHost) {
    const { settings, warn } = context
    const { kafka } = settings.sources.find(({ name }) => name === step.source)!
    const options = {
      ...fetchLimits(kafka),
      cache: settings.consumerCache,
      retryForMs: RETRY_FOR_MS,
      onStall: host.onStall,
    }
    this.#host = host
    this.#reader = new RangeReader(context.shared(kafkaClients).for(kafka), options)
    this.#decoder = new RecordDecoder(
      { key: guarded(step, step.key), value: guarded(step, step.value) },
      { kafka, connections: settings.connections, warn: warningsOf(`Source ${step.source}`, warn) },
    )
  }

  queue(ranges: readonly SourceRange[], rack?: string): SourceRange[] {
    return ranges[0]?.block ? [...ranges] : this.#reader.queue(ranges, rack)
  }

  async read(range: SourceRange, context: ReadContext): Promise<RangeRead> {
    const { signal } = context
    const decoder = this.#decoder
    const { records, bytes } = decoder
    const waitOut = async (error: MillraceError) => {
      this.#host.onStall(error)
      await pause(REGISTRY_RETRY_MS, signal)
      signal.throwIfAborted()
    }
    try {
      context.noteWaiting(true)
      const held = range.block && (await this.#batchesOf(range, range.block, signal))
      for await (const batches of held ? [held] : this.#reader.read(range, signal)) {
        const before = decoder.bytes
        context.noteWaiting(false)
        await decoder.decode(batches, range, context.push, { ...context, waitOut })
        context.onBytes(decoder.bytes - before)
        context.noteWaiting(true)
      }
      context.noteWaiting(false)
    } catch (error) {
      if (!range.block || !isRetriable(error) || !['OffsetOutOfRange', 'TopicMissing'].includes(error.code)) throw error
      const { source } = range
      throw new MillraceError('BlockLost', `A block of source ${source} is lost. ${error.message}`, {
        retriable: true,
        source,
      })
    }
    const broker = this.#reader.brokerOf(range)
    return { index: range.index, broker, records: decoder.records - records, bytes: decoder.bytes - bytes }
  }

  /** Undefined if the block is lost or damaged. */
  async #batchesOf(range: SourceRange, block: BlockRef, attempt: AbortSignal): Promise<RecordBatch[] | undefined> {
    if (this.#block?.id !== block.id || this.#block.attempt !== attempt) {
      const bytes = await this.#host.find(block)
      attempt.throwIfAborted()
      const batches = bytes && intact(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length))
      this.#block = { id: block.id, attempt, batches }
    }
    return this.#block.batches?.get(partitionKey(range))
  }
}

function intact(block: Buffer): Map<string, RecordBatch[]> | undefined {
  try {
    return batchesIn(block)
  } catch (error) {
    if (error instanceof CorruptBatch) return undefined
    throw error
  }
}
