import { type AbortedTransaction, visibleBatches } from '../records/aborted.ts'
import { CorruptBatch, RecordBatch, splitBatches } from '../records/batch.ts'

/** The verified, visible batches of one partition that cover the offsets `[from, until)`. */
export interface Chunk {
  from: number
  until: number
  batches: RecordBatch[]
}

export interface FetchedPartition {
  records: Buffer
  highWatermark: number
  aborted: AbortedTransaction[]
}

/** Undefined if the response holds no whole batch. The batches are views into the response. */
export function toChunk({ records, highWatermark, aborted }: FetchedPartition, from: number): Chunk | undefined {
  const batches = splitBatches(records, highWatermark)
  const until = batches.at(-1)?.nextOffset
  if (until === undefined) return undefined
  for (const batch of batches) batch.verify()
  if (until <= from) throw new CorruptBatch('it ends before the offset that was asked for')
  return { from, until, batches: visibleBatches(batches, aborted) }
}

export function sizeOf({ batches }: Chunk): number {
  return batches.reduce((total, batch) => total + batch.bytes.length, 0)
}

/** The part of `chunk` from an offset on, in memory of its own. */
export function copyFrom(chunk: Chunk, from: number): Chunk {
  const wanted = chunk.batches.filter((batch) => batch.nextOffset > from)
  const memory = Buffer.concat(wanted.map((batch) => batch.bytes))
  let end = 0
  const batches = wanted.map(({ bytes }) => new RecordBatch(memory.subarray(end, (end += bytes.length))))
  return { from, until: chunk.until, batches }
}
