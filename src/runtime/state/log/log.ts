import { MillraceError } from '../../../common/errors.ts'

/** Where the state log is, as the driver tells the executors. */
export type LogLocation =
  { store: 'Kafka'; topic: string; topicId: string } | { store: 'Folder'; path: string } | { store: 'S3'; url: string }

/** Positions in one shard of the log: `from` is included, `until` is not. */
export interface Span {
  from: number
  until: number
}

/** Where an append has landed, and how much room it takes there. */
export interface Appended extends Span {
  bytes: number
}

/** What is appended. The log cuts it into records of a size that its store takes. */
export interface LogEntry {
  header: object
  bytes: Buffer
}

export interface LogRecord {
  key: Buffer
  value: Buffer
}

/** A record's key is a JSON header. Undefined for one that is not. */
export function headerOf<Header extends { version: number }>(key: Buffer): Header | undefined {
  try {
    return JSON.parse(key.toString()) as Header
  } catch {
    return undefined
  }
}

export interface PlacedRecord extends LogRecord {
  position: number
}

/** An append-only log in shards. It may hold anything that dead attempts wrote; the checkpoint says what counts. */
export interface StateLog {
  /** Durable when it returns. `after` is the committed end of the shard; the result starts no earlier. */
  append(shard: number, entries: readonly LogEntry[], after: number, signal: AbortSignal): Promise<Appended>
  /** Gives the records in their order, a few at a time. Their bytes are valid until the next few are asked for. */
  read(shard: number, span: Span, signal: AbortSignal): AsyncIterable<Iterable<PlacedRecord>>
  /** What the shard holds. */
  extent(shard: number, signal?: AbortSignal): Promise<Span>
  /** Deletes what lies before a position. */
  cut(shard: number, before: number, signal?: AbortSignal): Promise<void>
}

export function stateLost(reason: string): MillraceError {
  return new MillraceError(
    'StateLost',
    `The state log no longer has what the checkpoint names: ${reason}. Restore it, go back to a savepoint, or delete the checkpoint to start over.`,
    { cause: reason },
  )
}

/** Half of what a broker takes by default. */
export const PART_BYTES = 512 * 1024

export interface PartNumber {
  part: number
  parts: number
}

/** One record for each part, whose key is the header and the part's number, as JSON. */
export function splitIntoParts({ header, bytes }: LogEntry, maxBytes = PART_BYTES): LogRecord[] {
  const size = Math.min(maxBytes, PART_BYTES)
  const parts = Math.ceil(bytes.length / size)
  return Array.from({ length: parts }, (_, part) => ({
    key: Buffer.from(JSON.stringify({ ...header, part, parts })),
    value: bytes.subarray(part * size, (part + 1) * size),
  }))
}

/**
 * The parts of one entry, as they are read. A part that was written twice, after a lost answer, counts once. An entry
 * that a broker refused halfway was written again in more parts, and only those count.
 */
export class Parts {
  #count = 0
  readonly #parts = new Map<number, Buffer>()

  add({ part, parts }: PartNumber, bytes: Buffer): void {
    if (parts > this.#count) this.#parts.clear()
    this.#count = Math.max(this.#count, parts)
    if (parts === this.#count) this.#parts.set(part, Buffer.from(bytes))
  }

  get isWhole(): boolean {
    return this.#parts.size === this.#count
  }

  join(): Buffer {
    return Buffer.concat([...this.#parts].sort(([a], [b]) => a - b).map(([, bytes]) => bytes))
  }
}
