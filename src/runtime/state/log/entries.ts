import { constants, zstdCompressSync, zstdDecompressSync } from 'node:zlib'
import { MillraceError } from '../../../common/errors.ts'
import type { Row } from '../table.ts'
import { headerOf, type LogEntry, type LogRecord, type PartNumber, Parts, stateLost } from './log.ts'

const LOG_VERSION = 1
/** Well within the longest string that V8 can make. */
const MAX_CONTENT_BYTES = 480 * 2 ** 20
const COMPRESSION = { params: { [constants.ZSTD_c_compressionLevel]: 1 } }
/** Setting up a compressor costs more than it would save on less than this. */
const MIN_COMPRESSED_BYTES = 1024

/** For each table, its id and then keys and rows in turn. A null row is a deletion. */
export type Content = [table: number, pairs: (Row | null)[]][]

/** Some of one key group's changes in one attempt. A chain that ends without a predecessor starts with a snapshot. */
export interface EntryHeader {
  job: string
  group: number
  /** The entry's version: epoch, batch, attempt, a random part, and for all but an attempt's last entry a number. */
  stamp: string
  previous: string
}

interface PartHeader extends EntryHeader, PartNumber {
  version: number
}

/** A record's key is the JSON header, and its value is a part of the zstd-compressed JSON content. */
export function toEntry(header: EntryHeader, content: Content): LogEntry {
  const bytes = Buffer.from(JSON.stringify(content))
  if (bytes.length > MAX_CONTENT_BYTES)
    throw new MillraceError(
      'StateTooLarge',
      `One value in key group ${header.group} is above ${MAX_CONTENT_BYTES / 2 ** 20} MiB. Spread it over more keys, or keep less.`,
    )
  return { header: { version: LOG_VERSION, ...header }, bytes: toFrame(bytes) }
}

function toFrame(content: Buffer): Buffer {
  const { length } = content
  // With the size given, zstd makes its tables no larger than they need to be.
  if (length >= MIN_COMPRESSED_BYTES) return zstdCompressSync(content, { ...COMPRESSION, pledgedSrcSize: length })
  // By RFC 8878: the magic number, a header with no fields but a window of 1 KiB, and one last block that is raw.
  const frame = Buffer.concat([Buffer.from([0x28, 0xb5, 0x2f, 0xfd, 0, 0, 0, 0, 0]), content])
  frame.writeUIntLE((length << 3) | 1, 6, 3)
  return frame
}

/** Gathers the entries of some key groups from a shard, and follows each group's chain back from its committed head. */
export class EntryCollector {
  readonly #job: string
  readonly #groups: ReadonlySet<number>
  readonly #entries = new Map<string, { header: PartHeader; parts: Parts }>()

  constructor(job: string, groups: ReadonlySet<number>) {
    this.#job = job
    this.#groups = groups
  }

  /** What someone else wrote is passed over. */
  add({ key, value }: LogRecord): void {
    const header = headerOf<PartHeader>(key)
    if (header?.job !== this.#job || !this.#groups.has(header.group)) return
    const id = `${header.group}/${header.stamp}`
    const entry = this.#entries.get(id) ?? { header, parts: new Parts() }
    this.#entries.set(id, entry)
    entry.parts.add(header, value)
  }

  /** The snapshot first. Entries of attempts that were not committed are on no chain. */
  *contents(group: number, head: string): Generator<Content> {
    const chain: Buffer[] = []
    for (let stamp = head; stamp !== ''; ) {
      const { header, parts } = this.#entries.get(`${group}/${stamp}`) ?? {}
      if (header && header.version > LOG_VERSION) {
        throw new MillraceError(
          'StateTooNew',
          `The state log has version ${header.version}, and this Millrace reads up to ${LOG_VERSION}. Run the job with a newer Millrace.`,
        )
      }
      if (header === undefined || !parts?.isWhole) throw stateLost(`entry ${stamp} of key group ${group} is missing`)
      this.#entries.delete(`${group}/${stamp}`)
      chain.push(parts.join())
      stamp = header.previous
    }
    for (const bytes of chain.reverse()) yield parseContent(bytes, group)
  }
}

function parseContent(bytes: Buffer, group: number): Content {
  try {
    return JSON.parse(zstdDecompressSync(bytes, { maxOutputLength: MAX_CONTENT_BYTES }).toString()) as Content
  } catch {
    // The parser's message would quote the state.
    throw stateLost(`an entry of key group ${group} is damaged`)
  }
}
