import { toCurrentFormat } from '../legacy/read-messages.ts'
import { type AbortedTransaction, visibleBatches } from '../records/aborted.ts'
import { CorruptBatch, RecordBatch, splitBatches } from '../records/batch.ts'

/** The verified, visible batches of one partition that cover the offsets `[from, until)`. */
export interface Chunk {
  from: number
  until: number
  batches: RecordBatch[]
  /** The size of the memory that it keeps alive, if that is its own and not a response's. */
  ownBytes?: number
}

export interface FetchedPartition {
  records: Buffer
  highWatermark: number
  aborted: AbortedTransaction[]
}

/** Undefined if the response holds no whole batch. The batches are views into the response. */
export function toChunk({ records, highWatermark, aborted }: FetchedPartition, from: number): Chunk | undefined {
  const batches = splitBatches(toCurrentFormat(records, highWatermark), highWatermark)
  const until = batches.at(-1)?.nextOffset
  if (until === undefined) return undefined
  for (const batch of batches) batch.verify()
  if (until <= from) throw new CorruptBatch('it ends before the offset that was asked for')
  return { from, until, batches: visibleBatches(batches, aborted) }
}

export function sizeOf({ batches }: Chunk): number {
  return batches.reduce((total, batch) => total + batch.bytes.length, 0)
}

export function copyOf(chunk: Chunk): Chunk {
  const memory = Buffer.concat(chunk.batches.map((batch) => batch.bytes))
  let end = 0
  const batches = chunk.batches.map(({ bytes }) => new RecordBatch(memory.subarray(end, (end += bytes.length))))
  return { ...chunk, batches, ownBytes: memory.length }
}
