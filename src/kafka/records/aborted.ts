import type { RecordBatch } from './batch.ts'
import { RecordCursor } from './cursor.ts'

export interface AbortedTransaction {
  producerId: number
  firstOffset: number
}

const ABORT_MARKER = 0

/**
 * Leaves out transaction markers and the batches of aborted transactions. The broker lists every aborted transaction
 * that overlaps a response; each lasts from its first offset to its producer's next abort marker.
 */
export function visibleBatches(batches: readonly RecordBatch[], aborted: readonly AbortedTransaction[]): RecordBatch[] {
  const upcoming = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset)
  const aborting = new Set<number>()
  return batches.filter((batch) => {
    while ((upcoming.at(-1)?.firstOffset ?? Infinity) < batch.nextOffset) aborting.add(upcoming.pop()!.producerId)
    if (!batch.isControl) return !(batch.isTransactional && aborting.has(batch.producerId))
    if (isAbortMarker(batch)) aborting.delete(batch.producerId)
    return false
  })
}

function isAbortMarker(batch: RecordBatch): boolean {
  const marker = new RecordCursor(batch, 0, Infinity)
  return marker.next() && marker.keyLength >= 4 && marker.bytes.readInt16BE(marker.keyStart + 2) === ABORT_MARKER
}
