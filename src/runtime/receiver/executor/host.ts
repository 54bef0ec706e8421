import type { Address } from '../../../common/address.ts'
import { unreadable } from '../../../kafka/fetch/fetcher.ts'
import { type Range, RangeReader } from '../../../kafka/fetch/range-reader.ts'
import { CorruptBatch } from '../../../kafka/records/batch.ts'
import type { JobSettings } from '../../../spec/settings.ts'
import { fetchLimits, KafkaClients } from '../../connect.ts'
import { copyWithin, encodeBlock } from '../block.ts'
import { maxBlockBytes, shelfLimits } from '../limits.ts'
import type { BlockRef, Receive, Received, ReceiverRequest } from '../messages.ts'
import { WriteAheadLog } from '../write-ahead-log.ts'
import { Shelf } from './shelf.ts'

type Part = { range: Range; batches: Buffer[] }
type FromPeer = (address: Address, id: string) => Promise<Buffer | undefined>

/** Long enough for a leader to move. After that the block is cut with what it has. */
const RETRY_FOR_MS = 2000

/** An executor's receivers and their blocks. They are on its main thread, so that job code does not hold them up. */
export class ReceiverHost {
  readonly clients = new KafkaClients()
  readonly shelf: Shelf
  readonly #settings: JobSettings
  readonly #fromPeer: FromPeer
  readonly #readers = new Map<string, RangeReader>()
  #driver = new AbortController()

  constructor(settings: JobSettings, fromPeer: FromPeer) {
    this.#settings = settings
    this.#fromPeer = fromPeer
    this.shelf = new Shelf(shelfLimits(settings))
  }

  async handle(request: ReceiverRequest): Promise<Received | null> {
    const { signal } = this.#driver
    if (request.kind === 'drop') {
      this.shelf.drop(request.ids)
      return null
    }
    const made = request.kind === 'receive' ? await this.#receive(request, signal) : undefined
    const bytes = request.kind === 'copy' ? await this.#fromPeer(request.from, request.id) : made?.bytes
    if (bytes) await this.shelf.put(request.id, bytes, this.#source(request.source).receiver!)
    if (signal.aborted) this.shelf.drop([request.id])
    return made ? { ...made, bytes: made.bytes.length } : null
  }

  /** From here, another executor, or the log. Undefined if it has to come from Kafka again. */
  async find({ id, holders = [], log, span }: BlockRef): Promise<Buffer | undefined> {
    let bytes = await this.shelf.get(id)
    for (const holder of holders) bytes ??= await this.#fromPeer(holder, id).catch(() => undefined)
    return bytes ?? (log && span && new WriteAheadLog(log, this.#settings.state, this.clients).find(id, span))
  }

  /** The next driver knows nothing of this one's blocks. */
  forgetDriver(): void {
    this.#driver.abort()
    this.#driver = new AbortController()
    this.shelf.drop()
  }

  close(): void {
    this.forgetDriver()
    this.clients.close()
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
      // The driver puts each partition first in turn, and then learns of its fault.
      if (parts.length === 0) throw error
    }
    signal.throwIfAborted()
    const bytes = encodeBlock(receiver, parts)
    const span =
      log && (await new WriteAheadLog(log.location, this.#settings.state, this.clients).append(id, bytes, log.after))
    return { ranges: parts.map(({ range }) => range), bytes, span }
  }

  #source(name: string) {
    return this.#settings.sources.find((source) => source.name === name)!
  }

  #readerFor(source: string, receiver: number): RangeReader {
    const { kafka } = this.#source(source)
    const options = { ...fetchLimits(kafka), cache: this.#settings.consumerCache, retryForMs: RETRY_FOR_MS }
    const reader = this.#readers.get(`${source}/${receiver}`) ?? new RangeReader(this.clients.for(kafka), options)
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
