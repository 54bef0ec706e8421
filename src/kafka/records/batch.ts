import { crc32c } from '@node-rs/crc32'
import { readInt64 } from '../protocol/wire.ts'

/** Where the fields of a record batch (message format 2) are, from its start. */
export const AT = {
  baseOffset: 0,
  length: 8,
  leaderEpoch: 12,
  magic: 16,
  crc: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  baseTimestamp: 27,
  maxTimestamp: 35,
  producerId: 43,
  producerEpoch: 51,
  baseSequence: 53,
  recordCount: 57,
  records: 61,
} as const

export const CODEC_MASK = 0x07
export const LOG_APPEND_TIME = 0x08
export const TRANSACTIONAL = 0x10
const CONTROL = 0x20

/** Bytes that are not a valid batch. The reader adds the topic and partition. */
export class CorruptBatch extends Error {}

/** A view of one record batch. Nothing but its offsets and size may be trusted before `verify`. */
export class RecordBatch {
  readonly bytes: Buffer
  readonly baseOffset: number
  /** Compaction keeps this even when it removes the last record, so it is where to go on from. */
  readonly nextOffset: number
  readonly #attributes: number

  constructor(bytes: Buffer) {
    this.bytes = bytes
    this.baseOffset = readInt64(bytes, AT.baseOffset)
    this.nextOffset = this.baseOffset + bytes.readInt32BE(AT.lastOffsetDelta) + 1
    this.#attributes = bytes.readInt16BE(AT.attributes)
  }

  get codec(): number {
    return this.#attributes & CODEC_MASK
  }

  get isTransactional(): boolean {
    return (this.#attributes & TRANSACTIONAL) !== 0
  }

  get isControl(): boolean {
    return (this.#attributes & CONTROL) !== 0
  }

  get producerId(): number {
    return readInt64(this.bytes, AT.producerId)
  }

  get baseTimestamp(): number {
    return readInt64(this.bytes, AT.baseTimestamp)
  }

  /** Set on a topic with LogAppendTime, where it replaces every record's own timestamp. */
  get appendTime(): number | undefined {
    return this.#attributes & LOG_APPEND_TIME ? readInt64(this.bytes, AT.maxTimestamp) : undefined
  }

  get recordCount(): number {
    return this.bytes.readInt32BE(AT.recordCount)
  }

  /** The records, still compressed. */
  get payload(): Buffer {
    return this.bytes.subarray(AT.records)
  }

  verify(): void {
    if (crc32c(this.bytes.subarray(AT.attributes)) !== this.bytes.readUInt32BE(AT.crc)) {
      throw new CorruptBatch('its checksum does not match')
    }
  }
}

/**
 * The whole batches in a fetch response; the broker cuts the last one off at the size limit.
 * The checksum does not cover a batch's first offset, so that is checked against its neighbours and the log's end.
 */
export function splitBatches(bytes: Buffer, logEnd: number): RecordBatch[] {
  const batches: RecordBatch[] = []
  let nextOffset = 0
  for (let start = 0; start + AT.magic < bytes.length; ) {
    const magic = bytes[start + AT.magic]
    if (magic !== 2) throw new CorruptBatch(`it has the unknown message format ${magic}`)
    const end = start + AT.length + 4 + bytes.readInt32BE(start + AT.length)
    if (end < start + AT.records) throw new CorruptBatch('its length is impossible')
    if (end > bytes.length) break
    const batch = new RecordBatch(bytes.subarray(start, end))
    // The broker notes the log's end before it reads, so a busy log may have passed it. The next fetch starts there.
    if (batch.nextOffset > logEnd && batches.length > 0) break
    if (batch.baseOffset < nextOffset || batch.nextOffset <= batch.baseOffset || batch.nextOffset > logEnd) {
      throw new CorruptBatch('its offsets are out of order')
    }
    batches.push(batch)
    nextOffset = batch.nextOffset
    start = end
  }
  return batches
}
