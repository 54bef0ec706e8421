import assert from 'node:assert/strict'
import Decoder from 'kafkajs/src/protocol/decoder.js'
import decodeRecord from 'kafkajs/src/protocol/recordBatch/record/v0/decoder.js'
import { toChunk } from '../../../src/kafka/fetch/chunk.ts'
import { toMessageSet } from '../../../src/kafka/legacy/write-messages.ts'
import { CorruptBatch } from '../../../src/kafka/records/batch.ts'
import { RecordCursor } from '../../../src/kafka/records/cursor.ts'
import { BatchEncoder } from '../../../src/kafka/records/encoder.ts'
import { recordAt } from '../../../src/kafka/records/rebatch.ts'
import { reseal } from '../../support/kafka/batches.ts'

const RECORDS = [
  { key: null, value: Buffer.from('the mill race '.repeat(12)), timestamp: 1e12 },
  { key: Buffer.from('key'), value: null, timestamp: 5 },
  { key: Buffer.alloc(0), value: Buffer.from('wheel'), timestamp: 1e12 + 300 },
]

function batchOf(codec, headers = [{ key: 'h', value: Buffer.from('v') }]) {
  const encoder = new BatchEncoder()
  for (const record of RECORDS) encoder.add({ ...record, headers })
  return encoder.finish(codec)
}

function read(records) {
  const found = []
  for (const batch of toChunk({ records, highWatermark: Infinity, aborted: [] }, 0)?.batches ?? []) {
    for (const cursor = new RecordCursor(batch, 0, Infinity); cursor.next(); ) {
      const { key, value } = recordAt(cursor)
      found.push({ key, value, isCompressed: batch.codec > 0, bytes: cursor.bytes })
    }
  }
  return found
}

const contents = (records) => records.map(({ key, value }) => [key?.toString('hex'), value?.toString('hex')])
const BATCHES = ['none', 'none', 'gzip', 'snappy', 'lz4', 'zstd'].map((codec) => batchOf(codec))
const OLD = [0, 1].flatMap((format) =>
  ['none', 'gzip', 'snappy'].map((codec) => toMessageSet(batchOf(codec, []), format)),
)
const isClear = (error) => error instanceof CorruptBatch

/** What gets past the checksums was in the sample. */
export const recordBatches = {
  samples: [...BATCHES, ...OLD],
  isClear,
  check(input) {
    const written = contents(RECORDS).map(String)
    for (const record of contents(read(input))) assert.ok(written.includes(String(record)))
  },
}

/** As from a faulty producer, whose length and checksum are right. kafkajs says what such records hold. */
export const sealedRecordBatches = {
  samples: BATCHES,
  isClear,
  check(input) {
    const batch = Buffer.concat([input], Math.max(input.length, 61))
    batch.writeInt32BE(batch.length - 12, 8)
    const records = read(reseal(batch))
    const decoder = new Decoder(records[0]?.bytes ?? Buffer.alloc(0))
    const context = { firstOffset: '0', firstTimestamp: '0', magicByte: 2 }
    const theirs = records.map(() => decodeRecord(new Decoder(decoder.readVarIntBytes()), context))
    assert.deepEqual(contents(records), contents(theirs))
  },
}
