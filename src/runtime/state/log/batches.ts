import type { RecordBatch } from '../../../kafka/records/batch.ts'
import { RecordCursor } from '../../../kafka/records/cursor.ts'
import { BatchEncoder } from '../../../kafka/records/encoder.ts'
import type { LogRecord, Span, Visit } from './log.ts'

/** Below a broker's default limit of 1 MiB. */
const MAX_BATCH_BYTES = 900 * 1024

/** Both kinds of log keep Kafka's record batches, which have a checksum. */
export function toBatches(records: readonly LogRecord[]): { bytes: Buffer; count: number }[] {
  const encoders: BatchEncoder[] = []
  for (const { key, value } of records) {
    if ((encoders.at(-1)?.size ?? Infinity) + key.length + value.length > MAX_BATCH_BYTES)
      encoders.push(new BatchEncoder())
    encoders.at(-1)!.add({ key, value, timestamp: Date.now() })
  }
  return encoders.map((encoder) => ({ bytes: encoder.finish(), count: encoder.count }))
}

export function visitRecords(batch: RecordBatch, { from, until }: Span, visit: Visit): void {
  for (const cursor = new RecordCursor(batch, from, until); cursor.next(); ) {
    const field = (start: number, length: number) => cursor.bytes.subarray(start, start + length)
    visit(
      { key: field(cursor.keyStart, cursor.keyLength), value: field(cursor.valueStart, cursor.valueLength) },
      cursor.offset,
    )
  }
}
