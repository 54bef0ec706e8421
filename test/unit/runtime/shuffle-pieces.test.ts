import fc from 'fast-check'
import { expect, it } from 'vitest'
import { GATHER } from '../../../src/runtime/core/combiner.ts'
import { decodeValue, encodeValue } from '../../../src/runtime/core/values.ts'
import { mergePieces, piecesOf, toShuffleData } from '../../../src/runtime/shuffle/chunks.ts'
import { EntryCollector, toEntry } from '../../../src/runtime/state/log/entries.ts'

const shuffled = (values) =>
  toShuffleData([{ stage: 0, partition: 0, slice: 0, keys: ['k'], values: [values] }], () => 0)
const odd = fc.constantFrom(
  /(?<word>a)/.exec('a'),
  Array(2),
  Object.assign(Array(1), { field: 1 }),
  -0,
  '\ud800',
  { $: 'Date' },
  JSON.parse('{"__proto__":1}'),
)
const storable = fc.oneof(
  fc.jsonValue(),
  fc.anything({ withBigInt: true, withMap: true, withDate: true, withTypedArray: true }),
)

it('an item crosses a shuffle as structuredClone copies it, whichever way its piece goes', () => {
  fc.assert(
    fc.property(fc.array(fc.oneof(storable, odd), { minLength: 1, maxLength: 2 }), (values) => {
      const slices = new Map()
      mergePieces(piecesOf(shuffled(values)), GATHER, slices)
      expect(slices.get(0).values[0].map((value) => [value, Object.keys(Object(value))])).toEqual(
        structuredClone(values).map((value) => [value, Object.keys(Object(value))]),
      )
    }),
    { numRuns: 500 },
  )
})

it('an object that many items share crosses once', () => {
  const shared = { text: 'x'.repeat(10_000) }
  expect(shuffled(Array(5000).fill([shared])).bytes.length).toBeLessThan(100_000)
})

it('a value has one text, whether or not it is plain JSON all through', () => {
  fc.assert(
    fc.property(storable, (value) => {
      expect(encodeValue([value, undefined])).toBe(`[${encodeValue(value)},${encodeValue(undefined)}]`)
      expect(encodeValue(decodeValue(encodeValue(value)))).toBe(encodeValue(value))
    }),
    { numRuns: 500 },
  )
})

it.each([0, 1000, 1007, 1008, 1009, 5000])(
  'an entry of the state log with a row of %i characters is read back',
  (length) => {
    const content = [[0, ['"k"', 'x'.repeat(length)]]]
    const { header, bytes } = toEntry({ job: 'j', group: 0, stamp: 's', previous: '' }, content)
    const collector = new EntryCollector('j', new Set([0]))
    collector.add({ key: Buffer.from(JSON.stringify({ ...header, part: 0, parts: 1 })), value: bytes })
    expect([...collector.contents(0, 's')]).toEqual([content])
  },
)
