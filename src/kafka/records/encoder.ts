import { crc32c } from '@node-rs/crc32'
import { AT, TRANSACTIONAL } from './batch.ts'
import { type Codec, compress } from './compression.ts'
import type { Header } from './cursor.ts'

export interface RecordToWrite {
  key: Uint8Array | null
  /** Text is written as UTF-8. */
  value: Uint8Array | string | null
  timestamp: number
  headers?: readonly Header[]
}

const MAX_VARINT_BYTES = 10

/** Nearly every number in a record fits 32 bits, where shifts can do the work. A timestamp's difference may not. */
const isInt32 = (value: number) => (value | 0) === value
const zigzag = (value: number) => (value << 1) ^ (value >> 31)

/** The bytes of a zigzag varint. */
function varintSize(value: number): number {
  if (isInt32(value)) return ((38 - Math.clz32(zigzag(value) | 1)) / 7) | 0
  let size = 1
  for (let rest = value < 0 ? -value - 1 : value, room = 64; rest >= room; room *= 128) size++
  return size
}

const fieldSize = (length = -1) => varintSize(length) + Math.max(length, 0)

/** Short text is not worth measuring. */
const roomFor = (text: string) => (text.length < 1024 ? text.length * 3 : Buffer.byteLength(text))

/** The most that a record can add to a batch. */
export function sizeOfRecord({ key, value, headers }: RecordToWrite): number {
  let size =
    4 * MAX_VARINT_BYTES + (key?.length ?? 0) + (typeof value === 'string' ? roomFor(value) : (value?.length ?? 0))
  if (headers)
    for (const header of headers) size += MAX_VARINT_BYTES + header.key.length * 3 + (header.value?.length ?? 0)
  return size
}

/** Marks a finished batch as a producer's. */
export function stampProducer(
  batch: Buffer,
  stamp: { producerId: number; epoch: number; sequence: number; isTransactional: boolean },
): void {
  if (stamp.isTransactional) batch.writeInt16BE(batch.readInt16BE(AT.attributes) | TRANSACTIONAL, AT.attributes)
  batch.writeBigInt64BE(BigInt(stamp.producerId), AT.producerId)
  batch.writeInt16BE(stamp.epoch, AT.producerEpoch)
  batch.writeInt32BE(stamp.sequence, AT.baseSequence)
  batch.writeUInt32BE(crc32c(batch.subarray(AT.attributes)), AT.crc)
}

/** Writes one record batch (message format 2), without a producer id. */
export class BatchEncoder {
  count = 0
  size: number = AT.records
  #bytes: Buffer
  #baseTimestamp = 0
  #maxTimestamp = -1

  /** It writes into `bytes` for as long as that is large enough. */
  constructor(bytes: Buffer = Buffer.allocUnsafe(1024)) {
    this.#bytes = bytes
  }

  add(record: RecordToWrite): void {
    const { value, timestamp } = record
    if (this.count === 0) this.#baseTimestamp = timestamp
    if (timestamp > this.#maxTimestamp) this.#maxTimestamp = timestamp
    const start = this.size
    const needed = start + sizeOfRecord(record)
    if (needed > this.#bytes.length)
      this.#bytes = Buffer.concat([this.#bytes.subarray(0, start)], Math.max(needed, start * 2))
    // Text is taken for ASCII, which spares measuring it. Any other is written again, with its true length.
    const written = this.#write(record, value?.length)
    if (written !== value?.length) {
      this.size = start
      this.#write(record, written)
    }
    this.count++
  }

  /** Returns a function that takes back whatever is added from now on. */
  mark(): () => void {
    const { count, size } = this
    const maxTimestamp = this.#maxTimestamp
    return () => {
      Object.assign(this, { count, size })
      this.#maxTimestamp = maxTimestamp
    }
  }

  finish(codec: Codec = 'none'): Buffer {
    const plain = this.#bytes.subarray(0, this.size)
    const { codecNumber, bytes } = compress(codec, plain.subarray(AT.records))
    const batch = codec === 'none' ? plain : Buffer.concat([plain.subarray(0, AT.records), bytes])
    batch.fill(0, AT.baseOffset, AT.length)
    batch.writeInt16BE(codecNumber, AT.attributes)
    batch.writeInt32BE(batch.length - AT.leaderEpoch, AT.length)
    batch.writeInt32BE(-1, AT.leaderEpoch)
    batch.writeInt8(2, AT.magic)
    batch.writeInt32BE(this.count - 1, AT.lastOffsetDelta)
    batch.writeBigInt64BE(BigInt(this.#baseTimestamp), AT.baseTimestamp)
    batch.writeBigInt64BE(BigInt(this.#maxTimestamp), AT.maxTimestamp)
    // The producer's id, epoch and sequence are all -1.
    batch.fill(0xff, AT.producerId, AT.recordCount)
    batch.writeInt32BE(this.count, AT.recordCount)
    batch.writeUInt32BE(crc32c(batch.subarray(AT.attributes)), AT.crc)
    return batch
  }

  /** Returns the value's length in bytes. */
  #write({ key, value, timestamp, headers }: RecordToWrite, valueLength: number | undefined): number | undefined {
    const delta = timestamp - this.#baseTimestamp
    let length =
      1 +
      varintSize(delta) +
      varintSize(this.count) +
      fieldSize(key?.length) +
      fieldSize(valueLength) +
      varintSize(headers?.length ?? 0)
    if (headers)
      for (const header of headers) length += fieldSize(Buffer.byteLength(header.key)) + fieldSize(header.value?.length)
    this.#varint(length)
    // The record's attributes, which are unused.
    this.#bytes[this.size++] = 0
    this.#varint(delta)
    this.#varint(this.count)
    this.#field(key, key?.length)
    const written = this.#field(value, valueLength)
    this.#varint(headers?.length ?? 0)
    if (headers === undefined) return written
    for (const header of headers) {
      this.#field(header.key, Buffer.byteLength(header.key))
      this.#field(header.value, header.value?.length)
    }
    return written
  }

  #field(content: Uint8Array | string | null, length = -1): number | undefined {
    this.#varint(length)
    if (content === null) return undefined
    const written = typeof content === 'string' ? this.#bytes.write(content, this.size) : length
    if (typeof content !== 'string') this.#bytes.set(content, this.size)
    this.size += written
    return written
  }

  #varint(value: number): void {
    if (!isInt32(value)) return this.#longVarint(value)
    const bytes = this.#bytes
    let at = this.size
    let rest = zigzag(value)
    for (; rest >>> 7 !== 0; rest >>>= 7) bytes[at++] = rest | 0x80
    bytes[at] = rest
    this.size = at + 1
  }

  #longVarint(value: number): void {
    const magnitude = value < 0 ? -value - 1 : value
    let byte = (magnitude % 64) * 2 + Number(value < 0)
    for (let rest = Math.floor(magnitude / 64); rest > 0; rest = Math.floor(rest / 128)) {
      this.#bytes[this.size++] = byte | 0x80
      byte = rest % 128
    }
    this.#bytes[this.size++] = byte
  }
}
