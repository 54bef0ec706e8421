import fc from 'fast-check'
import { expect, it } from 'vitest'
import { toChunk } from '../../../src/kafka/fetch/chunk.ts'
import { toMessageSet } from '../../../src/kafka/legacy/write-messages.ts'
import { CorruptBatch } from '../../../src/kafka/records/batch.ts'
import { RecordCursor } from '../../../src/kafka/records/cursor.ts'
import { BatchEncoder } from '../../../src/kafka/records/encoder.ts'
import { recordAt } from '../../../src/kafka/records/rebatch.ts'

const field = fc.option(fc.uint8Array({ maxLength: 40 }).map((bytes) => Buffer.from(bytes)))
const messageSets = fc
  .tuple(
    fc.array(fc.record({ key: field, value: field, timestamp: fc.nat(2e12) }), { minLength: 1 }),
    fc.constantFrom(0, 1),
    fc.constantFrom('none', 'gzip', 'snappy'),
  )
  .map(([records, format, codec]) => {
    const encoder = new BatchEncoder()
    for (const record of records) encoder.add(record)
    const expected = records.map((record) => ({
      ...record,
      timestamp: format === 0 ? -1 : record.timestamp,
      headers: [],
    }))
    return { expected, bytes: toMessageSet(encoder.finish(codec), format) }
  })

function read(records) {
  const found = []
  for (const batch of toChunk({ records, highWatermark: Infinity, aborted: [] }, 0)?.batches ?? [])
    for (const cursor = new RecordCursor(batch, 0, Infinity); cursor.next(); ) found.push(recordAt(cursor))
  return found
}

it('reads the messages that it writes, and of a response that is cut off, the whole ones', () => {
  fc.assert(
    fc.property(messageSets, fc.nat(), ({ expected, bytes }, cut) => {
      expect(read(bytes)).toEqual(expected)
      const part = read(bytes.subarray(0, cut % bytes.length))
      expect(part).toEqual(expected.slice(0, Math.min(part.length, expected.length - 1)))
    }),
  )
})

it('gives an error or the same records when a byte is damaged', () => {
  fc.assert(
    fc.property(messageSets, fc.nat(), fc.integer({ min: 1, max: 255 }), ({ expected, bytes }, at, flip) => {
      const damaged = Buffer.from(bytes)
      damaged[at % bytes.length] ^= flip
      try {
        const found = read(damaged)
        expect(found).toEqual(expected.slice(0, found.length))
      } catch (error) {
        if (!(error instanceof CorruptBatch)) throw error
      }
    }),
    { numRuns: 1000 },
  )
})

it('leaves messages that were written after the broker noted the end of the log to the next fetch', () => {
  const encoder = new BatchEncoder()
  for (const value of ['a', 'b', 'c']) encoder.add({ key: null, value: Buffer.from(value), timestamp: 0 })
  const records = toMessageSet(encoder.finish('none'), 1)
  expect(toChunk({ records, highWatermark: 2, aborted: [] }, 0).until).toBe(2)
})
