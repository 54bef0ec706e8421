// A block's bytes: the length of a JSON header, the header, and then each range's record batches.

import type { Range } from '../../../../kafka/fetch/range-reader.ts'
import { partitionKey } from '../../../../kafka/partitions.ts'
import { type RecordBatch, splitBatches } from '../../../../kafka/records/batch.ts'
import { RecordCursor } from '../../../../kafka/records/cursor.ts'
import { Rebatcher, recordAt } from '../../../../kafka/records/rebatch.ts'

interface BlockHeader {
  receiver: number
  ranges: (Range & { bytes: number })[]
}

export function encodeBlock(receiver: number, parts: { range: Range; batches: Buffer[] }[]): Buffer {
  const ranges = parts.map(({ range, batches }) => ({
    ...range,
    bytes: batches.reduce((sum, { length }) => sum + length, 0),
  }))
  const header = Buffer.from(JSON.stringify({ receiver, ranges } satisfies BlockHeader))
  const length = Buffer.alloc(4)
  length.writeUInt32BE(header.length)
  return Buffer.concat([length, header, ...parts.flatMap(({ batches }) => batches)])
}

export function blockHeaderOf(block: Buffer): BlockHeader {
  return JSON.parse(block.toString('utf8', 4, 4 + block.readUInt32BE(0))) as BlockHeader
}

/** By `partitionKey`, and verified. */
export function batchesIn(block: Buffer): Map<string, RecordBatch[]> {
  let end = 4 + block.readUInt32BE(0)
  const entries = blockHeaderOf(block).ranges.map((range) => {
    const batches = splitBatches(block.subarray(end, (end += range.bytes)), Infinity)
    for (const batch of batches) batch.verify()
    return [partitionKey(range), batches] as const
  })
  return new Map(entries)
}

/** A copy of the part of a batch that is in the range. Under a rate limit, one batch may span many blocks. */
export function copyWithin(batch: RecordBatch, { from, until }: Range): Buffer[] {
  if (batch.baseOffset >= from && batch.nextOffset <= until) return [Buffer.from(batch.bytes)]
  const rebatcher = new Rebatcher()
  for (const cursor = new RecordCursor(batch, from, until); cursor.next(); )
    rebatcher.add(cursor.offset, recordAt(cursor))
  return rebatcher.drain()
}
