import { crc32 } from '@node-rs/crc32'
import { bytes, int64, type Type } from '../protocol/types.ts'
import { WireWriter } from '../protocol/wire.ts'
import { AT, RecordBatch } from '../records/batch.ts'
import { type Codec, codecName, compress } from '../records/compression.ts'
import { RecordCursor } from '../records/cursor.ts'
import { recordAt } from '../records/rebatch.ts'
import { PREFIX_BYTES } from './read-messages.ts'
import { tooOld } from './versions.ts'

type Format = 0 | 1

interface Content {
  key: Uint8Array | null
  value: Uint8Array | null
  timestamp: number
}

/** A record batch, in the message format that the version of Produce carries. */
export const producedRecords: Type<Buffer> = {
  ...bytes,
  write(writer, batch) {
    const { version } = writer
    if (version < 7) checkCodec(codecName(new RecordBatch(batch).codec), version)
    bytes.write(writer, version >= 3 ? batch : toMessageSet(batch, version < 2 ? 0 : 1))
  },
}

/** The records of a batch as messages of an old format. Format 0 has no timestamps. */
export function toMessageSet(encoded: Buffer, format: Format): Buffer {
  const batch = new RecordBatch(encoded)
  const codec = codecName(batch.codec)
  const messages: Buffer[] = []
  let timestamp = -1
  for (const cursor = new RecordCursor(batch, 0, Infinity); cursor.next(); ) {
    const record = recordAt(cursor)
    if (record.headers?.length) throw tooOld('headers', '0.11', 'Write records without them.')
    messages.push(toMessage(format, 0, messages.length, record))
    timestamp = Math.max(timestamp, record.timestamp)
  }
  if (codec === 'none') return Buffer.concat(messages)
  const value = compress(codec, Buffer.concat(messages)).bytes
  return toMessage(format, batch.codec, messages.length - 1, { key: null, value, timestamp })
}

function checkCodec(codec: Codec, version: number): void {
  if (codec === 'zstd') throw tooOld('zstd', '2.1', 'Compress with gzip or snappy.')
  if (codec === 'lz4' && version < 2) throw tooOld('standard lz4', '0.10', 'Compress with gzip or snappy.')
}

function toMessage(format: Format, attributes: number, offset: number, { key, value, timestamp }: Content): Buffer {
  const writer = new WireWriter(0, false)
  int64.write(writer, offset)
  // The size and the checksum are filled in below.
  int64.write(writer, 0)
  writer.integer(format, 1)
  writer.integer(attributes, 1)
  if (format === 1) int64.write(writer, timestamp)
  for (const field of [key, value]) {
    writer.integer(field?.length ?? -1, 4)
    if (field) writer.raw(Buffer.from(field.buffer, field.byteOffset, field.length))
  }
  const message = writer.finish()
  message.writeInt32BE(message.length - PREFIX_BYTES, AT.length)
  message.writeUInt32BE(crc32(message.subarray(AT.magic)), PREFIX_BYTES)
  return message
}
