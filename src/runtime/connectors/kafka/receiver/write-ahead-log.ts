import { MillraceError } from '../../../../common/errors.ts'
import type { KafkaClients } from '../../../connections/kafka.ts'
import {
  headerOf,
  type LogLocation,
  type PartNumber,
  Parts,
  type PlacedRecord,
  type Span,
  type StateLog,
} from '../../../state/log/log.ts'
import { type LogSettings, openLog } from '../../../state/log/open.ts'

const LOG_VERSION = 1
const SHARD = 0
/** The log beneath waits out any fault. A receiver gives up after this, so that the driver can name it. */
const PATIENCE_MS = 15_000

interface PartHeader extends PartNumber {
  version: number
  id: string
}

interface LoggedBlock {
  id: string
  bytes: Buffer
  span: Span
}

/** One source's blocks, in the same kind of log as state. A record's key is a JSON header, and its value part of a block. */
export class WriteAheadLog {
  readonly #log: StateLog
  #stall: MillraceError | undefined

  constructor(location: LogLocation, settings: LogSettings, clients: KafkaClients) {
    this.#log = openLog(location, settings, clients, (error) => (this.#stall = error))
  }

  async append(id: string, bytes: Buffer, after: number): Promise<Span> {
    const entry = { header: { version: LOG_VERSION, id }, bytes }
    const { from, until } = await this.#patiently((signal) => this.#log.append(SHARD, [entry], after, signal))
    return { from, until }
  }

  /** Undefined if the log no longer has all of it. */
  async find(id: string, span: Span): Promise<Buffer | undefined> {
    let found: Buffer | undefined
    await this.scan(span, (block) => block.id === id && (found = block.bytes)).catch((error: unknown) => {
      if (!(error instanceof MillraceError) || error.code !== 'StateLost') throw error
    })
    return found
  }

  /** Visits the whole blocks, as each one ends. Says whether an entry was torn, as by a crash while it was written. */
  async scan(span: Span, visit: (block: LoggedBlock) => unknown): Promise<{ isTorn: boolean }> {
    const open = new Map<string, { from: number; parts: Parts }>()
    let reached = span.from
    const add = ({ key, value, position }: PlacedRecord) => {
      const { id, ...number } = parseHeader(key)
      const entry = open.get(id) ?? { from: position, parts: new Parts() }
      open.set(id, entry)
      reached = position + 1
      entry.parts.add(number, value)
      if (!entry.parts.isWhole) return
      open.delete(id)
      visit({ id, bytes: entry.parts.join(), span: { from: entry.from, until: reached } })
    }
    await this.#patiently(async (signal, noteProgress) => {
      for await (const records of this.#log.read(SHARD, span, signal)) {
        noteProgress()
        for (const record of records) add(record)
      }
    }).catch((error: unknown) => {
      if (!(error instanceof MillraceError) || error.code !== 'CorruptBatch') throw error
    })
    return { isTorn: open.size > 0 || reached < span.until }
  }

  extent(): Promise<Span> {
    return this.#patiently((signal) => this.#log.extent(SHARD, signal))
  }

  cut(before: number): Promise<void> {
    return this.#patiently((signal) => this.#log.cut(SHARD, before, signal))
  }

  async #patiently<Value>(work: (signal: AbortSignal, noteProgress: () => void) => Promise<Value>): Promise<Value> {
    const controller = new AbortController()
    const timer = setTimeout(() => {
      const message = `The write-ahead log does not answer. ${this.#stall?.message ?? 'Check spec.state.store.'}`
      controller.abort(new MillraceError('WriteAheadLogUnavailable', message, { retriable: true }))
    }, PATIENCE_MS)
    return work(controller.signal, () => timer.refresh()).finally(() => clearTimeout(timer))
  }
}

function parseHeader(key: Buffer): PartHeader {
  const header = headerOf<PartHeader>(key)
  const version = header?.version
  if (header && header.version <= LOG_VERSION) return header
  throw new MillraceError(
    'WriteAheadLogUnreadable',
    typeof version === 'number'
      ? `The write-ahead log has version ${version}, and this Millrace reads up to ${LOG_VERSION}. Run the job with a newer Millrace.`
      : 'The write-ahead log holds a record that Millrace did not write. Delete its topic, and the blocks are read from Kafka again.',
  )
}
