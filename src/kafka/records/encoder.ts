import { crc32c } from '@node-rs/crc32'
import { AT, TRANSACTIONAL } from './batch.ts'
import { type Codec, compress } from './compression.ts'
import type { Header } from './cursor.ts'

export interface RecordToWrite {
  key: Uint8Array | null
  value: Uint8Array | null
  timestamp: number
  headers?: readonly Header[]
}

const MAX_VARINT_BYTES = 10

/** Bytes of a zigzag varint. Arithmetic rather than shifts, since a timestamp's difference may pass 32 bits. */
function varintSize(value: number): number {
  let size = 1
  for (let rest = value < 0 ? -value - 1 : value, room = 64; rest >= room; room *= 128) size++
  return size
}

const fieldSize = (bytes: Uint8Array | null) => (bytes === null ? 1 : varintSize(bytes.length) + bytes.length)

/** The most that a record can add to a batch. */
export function sizeOfRecord({ key, value, headers = [] }: RecordToWrite): number {
  const ofHeaders = headers.reduce(
    (total, header) => total + 5 + Buffer.byteLength(header.key) + fieldSize(header.value),
    0,
  )
  return 2 * MAX_VARINT_BYTES + fieldSize(key) + fieldSize(value) + ofHeaders
}

/** Makes a finished batch part of a producer's transaction, and returns how many sequence numbers it takes. */
export function stampProducer(batch: Buffer, id: { producerId: number; epoch: number }, sequence: number): number {
  batch.writeInt16BE(batch.readInt16BE(AT.attributes) | TRANSACTIONAL, AT.attributes)
  batch.writeBigInt64BE(BigInt(id.producerId), AT.producerId)
  batch.writeInt16BE(id.epoch, AT.producerEpoch)
  batch.writeInt32BE(sequence, AT.baseSequence)
  batch.writeUInt32BE(crc32c(batch.subarray(AT.attributes)), AT.crc)
  return batch.readInt32BE(AT.recordCount)
}

/** Writes one record batch (message format 2), without a producer id. */
export class BatchEncoder {
  count = 0
  size: number = AT.records
  #bytes = Buffer.alloc(1024)
  #baseTimestamp = 0
  #maxTimestamp = -1

  add({ key, value, timestamp, headers = [] }: RecordToWrite): void {
    if (this.count === 0) this.#baseTimestamp = timestamp
    this.#maxTimestamp = Math.max(this.#maxTimestamp, timestamp)
    const delta = timestamp - this.#baseTimestamp
    const headerFields = headers.flatMap((header) => [Buffer.from(header.key), header.value])
    const fixed = 1 + varintSize(delta) + varintSize(this.count) + varintSize(headers.length)
    const length = [key, value, ...headerFields].reduce((total, field) => total + fieldSize(field), fixed)
    const needed = this.size + MAX_VARINT_BYTES + length
    if (needed > this.#bytes.length) this.#bytes = Buffer.concat([this.#bytes], needed * 2)
    this.#varint(length)
    // The record's attributes, which are unused.
    this.#bytes[this.size++] = 0
    this.#varint(delta)
    this.#varint(this.count++)
    this.#field(key)
    this.#field(value)
    this.#varint(headers.length)
    for (const field of headerFields) this.#field(field)
  }

  finish(codec: Codec = 'none'): Buffer {
    const plain = this.#bytes.subarray(0, this.size)
    const { codecNumber, bytes } = compress(codec, plain.subarray(AT.records))
    const batch = codec === 'none' ? plain : Buffer.concat([plain.subarray(0, AT.records), bytes])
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

  #field(bytes: Uint8Array | null): void {
    this.#varint(bytes?.length ?? -1)
    if (bytes === null) return
    this.#bytes.set(bytes, this.size)
    this.size += bytes.length
  }

  #varint(value: number): void {
    const magnitude = value < 0 ? -value - 1 : value
    let byte = (magnitude % 64) * 2 + Number(value < 0)
    for (let rest = Math.floor(magnitude / 64); rest > 0; rest = Math.floor(rest / 128)) {
      this.#bytes[this.size++] = byte | 0x80
      byte = rest % 128
    }
    this.#bytes[this.size++] = byte
  }
}
