// Message formats 0 and 1. They become format 2 as they arrive, so that nothing else needs to know them.
import { crc32 } from '@node-rs/crc32'
import { readInt64 } from '../protocol/wire.ts'
import { AT, CODEC_MASK, CorruptBatch, LOG_APPEND_TIME } from '../records/batch.ts'
import { decompress } from '../records/compression.ts'
import { Rebatcher } from '../records/rebatch.ts'

interface Message {
  offset: number
  attributes: number
  /** -1 in format 0. */
  timestamp: number
  key: Buffer | null
  value: Buffer | null
}

/** In every format, an entry starts with its offset and the size of the rest. */
export const PREFIX_BYTES = 12
/** What a response holds beyond this, once decompressed, is fetched again. */
const MAX_CONVERTED_BYTES = 32 * 2 ** 20

export const sizeOfEntry = (bytes: Buffer, start: number) => PREFIX_BYTES + bytes.readUInt32BE(start + AT.length)

/** Returns `records` itself if all of it is in format 2. A log that was upgraded may mix formats. */
export function toCurrentFormat(records: Buffer, logEnd: number): Buffer {
  let start = 0
  // An impossible length is left for the reader of batches to name.
  while (start + AT.magic < records.length && records[start + AT.magic]! >= 2)
    start += sizeOfEntry(records, start) < AT.records ? Infinity : sizeOfEntry(records, start)
  if (start + AT.magic >= records.length) return records
  const rebatcher = new Rebatcher()
  const batches: Buffer[] = []
  let size = 0
  for (const entry of wholeEntries(records)) {
    // Messages past the end that the broker noted must not join the batch of those before it.
    if (size > MAX_CONVERTED_BYTES || (size > 0 && readInt64(entry, 0) >= logEnd)) break
    if (entry[AT.magic]! >= 2) batches.push(...rebatcher.drain(), entry)
    else
      for (const message of unwrap(entry)) {
        rebatcher.add(message.offset, message)
        size += AT.records + (message.key?.length ?? 0) + (message.value?.length ?? 0)
      }
  }
  return Buffer.concat([...batches, ...rebatcher.drain()])
}

function* wholeEntries(bytes: Buffer): Generator<Buffer> {
  for (let start = 0; start + PREFIX_BYTES <= bytes.length; ) {
    const end = start + sizeOfEntry(bytes, start)
    if (end > bytes.length) return
    yield bytes.subarray(start, end)
    start = end
  }
}

/** A compressed message holds others, and has the offset of the last. In format 1 theirs count from the first. */
function unwrap(entry: Buffer): Message[] {
  const outer = parse(entry)
  if ((outer.attributes & CODEC_MASK) === 0) return [outer]
  const content = decompress(outer.attributes & CODEC_MASK, outer.value ?? Buffer.alloc(0))
  const entries = [...wholeEntries(content)]
  if (entries.length === 0 || entries.reduce((total, { length }) => total + length, 0) !== content.length)
    throw new CorruptBatch('a compressed message in it is cut short')
  const inner = entries.map(parse)
  if (inner.some(({ attributes }) => attributes & CODEC_MASK)) throw new CorruptBatch('it is compressed twice')
  const shift = entry[AT.magic] === 0 ? 0 : outer.offset - inner.at(-1)!.offset
  return inner.map((message) => ({
    ...message,
    offset: message.offset + shift,
    timestamp: outer.attributes & LOG_APPEND_TIME ? outer.timestamp : message.timestamp,
  }))
}

function parse(entry: Buffer): Message {
  const magic = entry[AT.magic] ?? 0
  let position = AT.magic + (magic === 0 ? 2 : 10)
  if (magic > 1 || position > entry.length) throw new CorruptBatch('a message in it has an impossible header')
  if (crc32(entry.subarray(AT.magic)) !== entry.readUInt32BE(PREFIX_BYTES))
    throw new CorruptBatch('its checksum does not match')
  const field = () => {
    const length = position + 4 <= entry.length ? entry.readInt32BE(position) : Infinity
    const start = position + 4
    position = start + Math.max(length, 0)
    if (position > entry.length) throw new CorruptBatch('a field overruns its message')
    return length < 0 ? null : entry.subarray(start, position)
  }
  const [offset, timestamp] = [readInt64(entry, 0), magic === 0 ? -1 : readInt64(entry, AT.magic + 2)]
  if (!Number.isSafeInteger(offset) || !Number.isSafeInteger(timestamp))
    throw new CorruptBatch('a message in it has an impossible offset or time')
  return { offset, attributes: entry[AT.magic + 1]!, timestamp, key: field(), value: field() }
}
