import { AT } from './batch.ts'
import type { RecordCursor } from './cursor.ts'
import { BatchEncoder, type RecordToWrite } from './encoder.ts'

const BATCH_BYTES = 2 ** 20

/** Puts records that already have their offsets into uncompressed batches. A gap starts a new one. */
export class Rebatcher {
  readonly #batches: { baseOffset: number; encoder: BatchEncoder }[] = []

  add(offset: number, record: RecordToWrite): void {
    const last = this.#batches.at(-1)
    if (last === undefined || last.baseOffset + last.encoder.count !== offset || last.encoder.size > BATCH_BYTES)
      this.#batches.push({ baseOffset: offset, encoder: new BatchEncoder(Buffer.allocUnsafe(AT.records)) })
    this.#batches.at(-1)!.encoder.add(record)
  }

  /** Takes the batches out. */
  drain(): Buffer[] {
    return this.#batches.splice(0).map(({ baseOffset, encoder }) => {
      const batch = encoder.finish()
      batch.writeBigInt64BE(BigInt(baseOffset), AT.baseOffset)
      return batch
    })
  }
}

/** The key and the value are views, valid as long as the cursor's bytes. */
export function recordAt(cursor: RecordCursor): RecordToWrite & { value: Buffer | null } {
  const field = (start: number, length: number) => (length < 0 ? null : cursor.bytes.subarray(start, start + length))
  const [key, value] = [field(cursor.keyStart, cursor.keyLength), field(cursor.valueStart, cursor.valueLength)]
  return { key, value, timestamp: cursor.timestamp, headers: cursor.headers() }
}
