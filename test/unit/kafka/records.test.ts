import { gzipSync, zstdCompressSync } from 'node:zlib'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { toChunk } from '../../../src/kafka/fetch/chunk.ts'
import { CorruptBatch } from '../../../src/kafka/records/batch.ts'
import { compress, decompress } from '../../../src/kafka/records/compression.ts'
import { RecordCursor } from '../../../src/kafka/records/cursor.ts'
import { BatchEncoder } from '../../../src/kafka/records/encoder.ts'
import { decodeLz4 } from '../../../src/kafka/records/lz4.ts'
import { decodeBlockFast } from '../../../src/kafka/records/lz4-block.ts'
import { encodeBatch, reseal } from '../../support/kafka/batches.ts'

function decode(records, { from = 0, until = Infinity, aborted = [], highWatermark = Infinity } = {}) {
  return (toChunk({ records, highWatermark, aborted }, from)?.batches ?? []).flatMap((batch) => {
    const cursor = new RecordCursor(batch, from, until)
    const slice = (start, length) => (length < 0 ? null : Buffer.from(cursor.bytes.subarray(start, start + length)))
    const decoded = []
    while (cursor.next()) {
      const { offset, timestamp, keyStart, keyLength, valueStart, valueLength } = cursor
      decoded.push({
        offset,
        timestamp,
        key: slice(keyStart, keyLength),
        value: slice(valueStart, valueLength),
        headers: cursor.headers(),
      })
    }
    return decoded
  })
}

const bytes = fc.option(fc.uint8Array({ maxLength: 300, size: 'max' }).map((array) => Buffer.from(array)))
const content = fc.record({
  gap: fc.nat(3),
  timestamp: fc.oneof(fc.nat(1000), fc.integer({ min: -1, max: 2 ** 52 })),
  key: bytes,
  value: bytes,
  headers: fc.array(fc.record({ key: fc.string({ unit: 'grapheme' }), value: bytes }, { noNullPrototype: true }), {
    maxLength: 2,
  }),
})

/** Batches with compaction gaps and mixed codecs, at offsets beyond 32 bits too. */
const log = fc
  .tuple(
    fc.constantFrom(0, 2 ** 40),
    fc.array(fc.tuple(fc.constantFrom(0, 1, 4), fc.array(content, { minLength: 1, maxLength: 5 })), {
      minLength: 1,
      maxLength: 4,
    }),
  )
  .map(([start, shapes]) => {
    let next = start
    const batches = shapes.map(([attributes, contents]) => ({
      attributes,
      baseOffset: next,
      records: contents.map(({ gap, ...record }) => ({ ...record, offset: (next += gap + 1) - 1 })),
    }))
    return {
      start,
      end: next,
      batches,
      encoded: batches.map(encodeBatch),
      records: batches.flatMap(({ records }) => records),
    }
  })

describe('the record decoder', () => {
  it('gives exactly the records of any range', () => {
    fc.assert(
      fc.property(log, fc.nat(), fc.nat(30), ({ start, end, encoded, records }, skip, length) => {
        const from = start + (skip % (end - start))
        const wanted = records.filter(({ offset }) => offset >= from && offset < from + length)
        expect(decode(Buffer.concat(encoded), { from, until: from + length })).toEqual(wanted)
      }),
    )
  })

  it('stops at the last whole batch of a response that is cut anywhere', () => {
    fc.assert(
      fc.property(log, fc.nat(), ({ batches, encoded }, seed) => {
        const all = Buffer.concat(encoded)
        const cut = seed % all.length
        const whole = batches.filter((_, index) => Buffer.concat(encoded.slice(0, index + 1)).length <= cut)
        expect(decode(all.subarray(0, cut))).toEqual(whole.flatMap(({ records }) => records))
      }),
    )
  })

  it('refuses any flipped bit that the checksum covers', () => {
    fc.assert(
      fc.property(log, fc.nat(), fc.nat(7), ({ encoded: [batch] }, seed, bit) => {
        batch[16 + (seed % (batch.length - 16))] ^= 1 << bit
        expect(() => decode(batch)).toThrow(CorruptBatch)
      }),
    )
  })

  it('refuses a first offset that does not fit its neighbours or the end of the log', () => {
    const at = (offset) => encodeBatch({ baseOffset: offset, records: [{ offset }] })
    expect(() => decode(Buffer.concat([at(9), at(1)]))).toThrow('out of order')
    expect(() => decode(at(9), { highWatermark: 9 })).toThrow('out of order')
  })

  it('leaves a batch that was written after the broker noted the end of the log to the next fetch', () => {
    const at = (offset) => encodeBatch({ baseOffset: offset, records: [{ offset }] })
    expect(decode(Buffer.concat([at(8), at(9)]), { highWatermark: 9 })).toMatchObject([{ offset: 8 }])
  })

  it('fails clearly or stays within the batch when damage has a valid checksum', () => {
    fc.assert(
      fc.property(
        log,
        fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1 }),
        ({ start, encoded: [batch] }, damage) => {
          for (const [seed, byte] of damage) batch[57 + (seed % (batch.length - 57))] = byte
          try {
            const offsets = decode(reseal(batch)).map(({ offset }) => offset - start)
            expect(
              offsets.every((offset, index) => offset > (offsets[index - 1] ?? -1) && offset <= batch.readInt32BE(23)),
            ).toBe(true)
          } catch (error) {
            expect(error).toBeInstanceOf(CorruptBatch)
          }
        },
      ),
      { numRuns: 500 },
    )
  })

  it('moves past a batch that compaction has emptied', () => {
    const records = encodeBatch({ baseOffset: 3, nextOffset: 9, records: [], attributes: 1, payload: Buffer.alloc(0) })
    expect([toChunk({ records, highWatermark: 9, aborted: [] }, 4).until, decode(records)]).toEqual([9, []])
  })
})

it('the batch encoder writes what the protocol guide lays out', () => {
  fc.assert(
    fc.property(fc.array(content, { minLength: 1, maxLength: 80 }), (contents) => {
      const records = contents.map(({ gap: _gap, ...record }, offset) => ({ ...record, offset }))
      const encoder = new BatchEncoder()
      for (const record of records) encoder.add(record)
      const batch = encoder.finish()
      expect(batch.subarray(57).equals(encodeBatch({ records }).subarray(57))).toBe(true)
      expect(decode(batch)).toEqual(records)
    }),
  )
})

describe('the abort filter', () => {
  const data = (offset, producerId, key = null) =>
    encodeBatch({ baseOffset: offset, records: [{ offset, key }], attributes: 0x10, producerId })
  const marker = (offset, producerId, type) =>
    encodeBatch({
      baseOffset: offset,
      records: [{ offset, key: Buffer.of(0, 0, 0, type) }],
      attributes: 0x30,
      producerId,
    })
  const offsets = (batches, aborted) => decode(Buffer.concat(batches), { aborted }).map(({ offset }) => offset)

  it('does not take a key of four zero bytes for a marker', () => {
    const batches = [data(0, 7), data(1, 7, Buffer.alloc(4)), data(2, 7), marker(3, 7, 0), data(4, 7), marker(5, 7, 1)]
    expect(offsets(batches, [{ producerId: 7, firstOffset: 0 }])).toEqual([4])
  })

  it('hides two aborted transactions that a fetch starts inside of', () => {
    const aborted = [
      { producerId: 1, firstOffset: 2 },
      { producerId: 2, firstOffset: 4 },
    ]
    expect(offsets([data(10, 2), data(11, 1), data(12, 3), marker(13, 1, 0), data(14, 2)], aborted)).toEqual([12])
  })
})

describe('decompression', () => {
  const LZ4_HEADER = Buffer.of(0x04, 0x22, 0x4d, 0x18, 0x60, 0x40, 0x82)
  const lz4 = (block) =>
    Buffer.concat([LZ4_HEADER, Buffer.from(Uint32Array.of(block.length).buffer), block, Buffer.alloc(4)])

  it('repeats a pattern where a copy overlaps its own output', () => {
    expect(String(decompress(2, Buffer.of(9, 1 << 2, 97, 98, (3 << 2) | 1, 2)))).toBe('ababababa')
    expect(String(decompress(3, lz4(Buffer.of(0x22, 97, 98, 2, 0, 0x10, 99))))).toBe('ababababc')
  })

  it('ends with a result or a clear error on any input', () => {
    fc.assert(
      fc.property(fc.integer({ min: 1, max: 7 }), fc.uint8Array({ maxLength: 60 }), (codec, input) => {
        try {
          decompress(codec, codec === 3 ? lz4(Buffer.from(input)) : Buffer.from(input))
        } catch (error) {
          expect(error).toBeInstanceOf(CorruptBatch)
        }
      }),
      { numRuns: 2000 },
    )
  })

  it('stops a bomb at the limit', () => {
    const zeros = Buffer.alloc(257 * 2 ** 20)
    const run = Buffer.concat([Buffer.of(0x1f, 0, 1, 0), Buffer.alloc(1.1e6, 255), Buffer.of(0)])
    for (const [codec, bomb] of [
      [1, gzipSync(zeros, { level: 1 })],
      [3, lz4(run)],
      [4, zstdCompressSync(zeros)],
    ]) {
      expect(() => decompress(codec, bomb)).toThrow('limit of 256 MiB')
    }
  })
})

it.each(['snappy', 'lz4'])('%s gives back what it packed, and packs what repeats', (codec) => {
  const run = fc.tuple(fc.uint8Array({ minLength: 1, maxLength: 400, size: 'max' }), fc.integer({ min: 1, max: 300 }))
  fc.assert(
    fc.property(fc.array(run, { maxLength: 6 }), (runs) => {
      const input = Buffer.concat(runs.map(([pattern, times]) => Buffer.alloc(pattern.length * times, pattern)))
      const { codecNumber, bytes: packed } = compress(codec, input)
      return decompress(codecNumber, packed).equals(input)
    }),
  )
  expect(compress(codec, Buffer.alloc(200_000, 'the mill race ')).bytes.length).toBeLessThan(20_000)
})

it('the fast LZ4 decoder agrees with the plain one, also on damaged blocks', () => {
  const outcome = (...args) => {
    try {
      return decodeLz4(...args).toString('latin1')
    } catch (error) {
      return error.message
    }
  }
  const run = fc.tuple(fc.uint8Array({ minLength: 1, maxLength: 40, size: 'max' }), fc.integer({ min: 1, max: 900 }))
  const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 2 })
  fc.assert(
    fc.property(fc.array(run, { maxLength: 9 }), damage, (runs, changes) => {
      const { bytes: frame } = compress(
        'lz4',
        Buffer.concat(runs.map(([pattern, times]) => Buffer.alloc(pattern.length * times, pattern))),
      )
      for (const [place, byte] of changes) frame[place % frame.length] = byte
      return outcome(frame) === outcome(frame, Buffer.alloc(100), () => undefined)
    }),
    { numRuns: 1000 },
  )
  expect(decodeBlockFast(Buffer.of(0x14, 0x61, 1, 0, 0x10, 0x62)).toString()).toBe('aaaaaaaaab')
})

it('the encoder writes any text into used memory, and takes back what follows a mark', () => {
  const text = fc.string({ unit: fc.constantFrom('a', 'é', '😀', '\ud83d'), maxLength: 100, size: 'max' })
  fc.assert(
    fc.property(fc.array(fc.tuple(text, fc.boolean()), { minLength: 1 }), (entries) => {
      const [reused, plain] = [new BatchEncoder(Buffer.alloc(300, 0xff)), new BatchEncoder()]
      for (const [timestamp, [value, isKept]] of [...entries, ['last', true]].entries()) {
        const undo = reused.mark()
        reused.add({ key: null, value, timestamp: isKept ? timestamp : 1e12 })
        if (isKept) plain.add({ key: null, value: Buffer.from(value), timestamp })
        else undo()
      }
      return reused.finish().equals(plain.finish())
    }),
  )
})

it('the encoder writes differences of timestamps on both sides of each length of a varint', () => {
  const edges = Array.from({ length: 41 }, (_, bits) => [2 ** bits - 1, 2 ** bits, -(2 ** bits), -(2 ** bits) - 1])
  const timestamps = [0, ...edges.flat()].map((difference) => 2 ** 42 + difference)
  const encoder = new BatchEncoder()
  for (const timestamp of timestamps) encoder.add({ key: null, value: 'a', timestamp })
  expect(decode(encoder.finish()).map(({ timestamp }) => timestamp)).toEqual(timestamps)
})
