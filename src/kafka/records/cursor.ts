import { CorruptBatch, type RecordBatch } from './batch.ts'
import { decompress } from './compression.ts'

export interface Header {
  readonly key: string
  readonly value: Buffer | null
}

const NO_HEADERS: readonly Header[] = Object.freeze([])

/**
 * Steps through a verified batch's records within `[from, until)` and allocates nothing.
 * The fields describe the current record; a length of -1 is Kafka's null. `bytes` is reused after the batch.
 */
export class RecordCursor {
  readonly bytes: Buffer
  offset = 0
  timestamp = 0
  /** Of the whole record, in bytes. */
  size = 0
  keyStart = 0
  keyLength = 0
  valueStart = 0
  valueLength = 0
  readonly #baseOffset: number
  readonly #nextOffset: number
  readonly #baseTimestamp: number
  readonly #appendTime: number | undefined
  readonly #from: number
  readonly #until: number
  #remaining: number
  #position = 0
  #recordEnd = 0

  constructor(batch: RecordBatch, from: number, until: number, scratch?: Buffer) {
    this.#remaining = batch.recordCount
    // A batch that compaction has emptied keeps its codec and has no payload.
    this.bytes = this.#remaining === 0 ? batch.payload : decompress(batch.codec, batch.payload, scratch)
    this.offset = batch.baseOffset - 1
    this.#baseOffset = batch.baseOffset
    this.#nextOffset = batch.nextOffset
    this.#baseTimestamp = batch.baseTimestamp
    this.#appendTime = batch.appendTime
    this.#from = from
    this.#until = until
  }

  next(): boolean {
    while (this.#remaining > 0) {
      this.#remaining--
      this.#position = this.#recordEnd
      const length = this.#varint()
      this.#recordEnd = this.#position + length
      if (length < 6 || this.#recordEnd > this.bytes.length) throw new CorruptBatch('a record overruns it')
      this.#position++
      const timestampDelta = this.#varint()
      const offset = this.#baseOffset + this.#varint()
      if (offset <= this.offset || offset >= this.#nextOffset)
        throw new CorruptBatch("a record's offset is out of order")
      this.offset = offset
      if (offset >= this.#until) return false
      if (offset < this.#from) continue
      this.timestamp = this.#appendTime ?? this.#baseTimestamp + timestampDelta
      this.size = length
      this.keyLength = this.#varint()
      this.keyStart = this.#skip(this.keyLength)
      this.valueLength = this.#varint()
      this.valueStart = this.#skip(this.valueLength)
      if (this.#position >= this.#recordEnd) throw new CorruptBatch('a record ends before its headers')
      return true
    }
    if (this.#recordEnd !== this.bytes.length) throw new CorruptBatch('it holds more than its count of records')
    return false
  }

  /** Copies, which stay valid. */
  headers(): readonly Header[] {
    this.#position = this.valueStart + Math.max(this.valueLength, 0)
    return this.bytes[this.#position] === 0 ? NO_HEADERS : this.#someHeaders()
  }

  #someHeaders(): Header[] {
    const count = this.#varint()
    if (count < 0) throw new CorruptBatch('a record has a negative count of headers')
    const headers: Header[] = []
    while (headers.length < count) {
      const key = this.bytes.toString('utf8', this.#skip(this.#varint()), this.#position)
      const length = this.#varint()
      const start = this.#skip(length)
      headers.push({ key, value: length < 0 ? null : Buffer.from(this.bytes.subarray(start, this.#position)) })
    }
    return headers
  }

  #skip(length: number): number {
    const start = this.#position
    if (length > 0) this.#position += length
    if (length < -1 || this.#position > this.#recordEnd) throw new CorruptBatch('a field overruns its record')
    return start
  }

  /** Zigzag. Up to four bytes stay in 32-bit arithmetic, which covers all but odd timestamps. */
  #varint(): number {
    const byte = this.bytes[this.#position] ?? 0x80
    if (byte >= 0x80) return this.#widerVarint()
    this.#position++
    return (byte >>> 1) ^ -(byte & 1)
  }

  #widerVarint(): number {
    const bytes = this.bytes
    let position = this.#position
    let value = 0
    for (let shift = 0; shift < 28 && position < bytes.length; shift += 7) {
      const byte = bytes[position++]!
      value |= (byte & 0x7f) << shift
      if (byte < 0x80) {
        this.#position = position
        return (value >>> 1) ^ -(value & 1)
      }
    }
    return this.#longVarint(position, value)
  }

  #longVarint(start: number, low: number): number {
    // The sign bit comes off first, so that all 53 bits of a number hold magnitude.
    let magnitude = low >>> 1
    for (let position = start, shift = 27; shift < 69 && position < this.bytes.length; shift += 7) {
      const byte = this.bytes[position++]!
      magnitude += (byte & 0x7f) * 2 ** shift
      if (byte < 0x80) {
        this.#position = position
        return low & 1 ? -magnitude - 1 : magnitude
      }
    }
    throw new CorruptBatch('a number in it does not end')
  }
}
