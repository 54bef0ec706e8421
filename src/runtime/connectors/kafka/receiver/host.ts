import { unreadable } from '../../../../kafka/fetch/fetcher.ts'
import { type Range, RangeReader } from '../../../../kafka/fetch/range-reader.ts'
import { CorruptBatch } from '../../../../kafka/records/batch.ts'
import type { JobSettings } from '../../../../spec/settings.ts'
import { fetchLimits, KafkaClients, type Tokens } from '../../../connections/kafka.ts'
import type { ServiceHost, SourceService } from '../../../core/source.ts'
import { copyWithin, encodeBlock } from './block.ts'
import { BlockStore } from './block-store.ts'
import {
  type BlockRef,
  maxBlockBytes,
  type Receive,
  type Received,
  type ReceiverRequest,
  storeLimits,
} from './protocol.ts'
import { WriteAheadLog } from './write-ahead-log.ts'

type Part = { range: Range; batches: Buffer[] }

/** Long enough for a leader to move. After that the block is cut with what it has. */
const RETRY_FOR_MS = 2000

/** An executor's receivers and their blocks. They are on its main thread, so that job code does not hold them up. */
export class ReceiverHost implements SourceService {
  readonly #clients = new KafkaClients()
  readonly #store: BlockStore
  readonly #settings: JobSettings
  readonly #host: ServiceHost
  readonly #readers = new Map<string, RangeReader>()
  #driver = new AbortController()

  constructor(settings: JobSettings, host: ServiceHost) {
    this.#settings = settings
    this.#host = host
    this.#clients.oauthToken = ({ brokers }) => host.oauthToken(brokers)
    this.#store = new BlockStore(storeLimits(settings))
  }

  async handle(request: ReceiverRequest): Promise<Received | null> {
    const { signal } = this.#driver
    if (request.kind === 'drop') {
      this.#store.drop(request.ids)
      return null
    }
    const made = request.kind === 'receive' ? await this.#receive(request, signal) : undefined
    const bytes = request.kind === 'copy' ? await this.#host.askPeer(request.from, { id: request.id }) : made?.bytes
    if (bytes) await this.#store.put(request.id, bytes, this.#source(request.source).receiver!)
    if (signal.aborted) this.#store.drop([request.id])
    return made ? { ...made, bytes: made.bytes.length } : null
  }

  /** Looks for a block here, on other executors, and in the log. Undefined if it has to be read from Kafka again. */
  async find({ id, holders = [], log, span }: BlockRef): Promise<Buffer | undefined> {
    let bytes = await this.#store.get(id)
    for (const holder of holders) bytes ??= await this.#host.askPeer(holder, { id }).catch(() => undefined)
    return bytes ?? (log && span && new WriteAheadLog(log, this.#settings, this.#clients).find(id, span))
  }

  useSecrets(tokens: Tokens): void {
    this.#clients.tokens = tokens
  }

  /** The next driver knows nothing of this one's blocks. */
  onDriverLost(): void {
    this.#driver.abort()
    this.#driver = new AbortController()
    this.#store.drop()
  }

  close(): void {
    this.onDriverLost()
    this.#clients.close()
  }

  async #receive({ source, id, receiver, ranges, log }: Receive, signal: AbortSignal) {
    const reader = this.#readerFor(source, receiver)
    const parts: Part[] = []
    let room = maxBlockBytes(this.#settings)
    try {
      for (const range of reader.queue(ranges)) {
        if (room <= 0) break
        const { part, size } = await readPart(reader, range, room, signal)
        parts.push(part)
        room -= size
      }
    } catch (error) {
      // The parts so far make a block. The driver rotates the partitions, so it learns of the fault when this one is
      // first.
      if (parts.length === 0) throw error
    }
    signal.throwIfAborted()
    const bytes = encodeBlock(receiver, parts)
    const span =
      log && (await new WriteAheadLog(log.location, this.#settings, this.#clients).append(id, bytes, log.after))
    return { ranges: parts.map(({ range }) => range), bytes, span }
  }

  #source(name: string) {
    return this.#settings.sources.find((source) => source.name === name)!
  }

  #readerFor(source: string, receiver: number): RangeReader {
    const { kafka } = this.#source(source)
    const options = { ...fetchLimits(kafka), cache: this.#settings.consumerCache, retryForMs: RETRY_FOR_MS }
    const reader = this.#readers.get(`${source}/${receiver}`) ?? new RangeReader(this.#clients.for(kafka), options)
    this.#readers.set(`${source}/${receiver}`, reader)
    return reader
  }
}

async function readPart(reader: RangeReader, range: Range, room: number, signal: AbortSignal) {
  const batches: Buffer[] = []
  let size = 0
  try {
    for await (const fetched of reader.read(range, signal))
      for (const batch of fetched) {
        for (const copy of copyWithin(batch, range)) {
          batches.push(copy)
          size += copy.length
        }
        if (size >= room)
          return { part: { range: { ...range, until: Math.min(batch.nextOffset, range.until) }, batches }, size }
      }
  } catch (error) {
    throw error instanceof CorruptBatch ? unreadable(error, range, range.from) : error
  }
  return { part: { range, batches }, size }
}
