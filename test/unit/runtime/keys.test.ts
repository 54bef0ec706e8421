import { isDeepStrictEqual } from 'node:util'
import fc from 'fast-check'
import { expect, it } from 'vitest'
import { Combiner, SUM } from '../../../src/runtime/core/combiner.ts'
import { encodeKey, KEY_GROUPS, keyGroup } from '../../../src/runtime/core/values.ts'

const groupOf = (key) => keyGroup(key, KEY_GROUPS)
const { key } = fc.letrec((tie) => ({
  key: fc.oneof(
    { maxDepth: 2 },
    fc.constantFrom(1, '1', 1n, true, 'true', null, 'null', '', '[1]', ',', new Date(1)),
    fc.array(tie('key'), { maxLength: 2 }),
    fc.dictionary(fc.constantFrom('a', 'b'), tie('key'), { noNullPrototype: true }),
  ),
}))

it('combines exactly the keys that are equal by value', () => {
  fc.assert(
    fc.property(fc.array(key, { maxLength: 40, size: 'max' }), (keys) => {
      const combiner = new Combiner(SUM)
      for (const each of [...keys, ...structuredClone(keys)]) combiner.add(each, 1)
      expect(combiner.values).toEqual(
        combiner.keys.map((kept) => 2 * keys.filter((each) => isDeepStrictEqual(each, kept)).length),
      )
      expect(structuredClone(keys).map(groupOf)).toEqual(keys.map(groupOf))
    }),
  )
})

it('ignores the order of fields, and the kind of byte array', () => {
  expect(encodeKey({ a: 1, b: Buffer.of(2), c: undefined })).toBe(encodeKey({ b: Uint8Array.of(2), a: 1 }))
})

it('refuses keys whose content it cannot see', () => {
  const cycle = []
  cycle.push(cycle)
  for (const bad of [() => 1, [Symbol('a')], new URL('a:b'), cycle])
    expect(() => groupOf(bad)).toThrow('Use strings, numbers')
})

it('keeps the groups that stored data relies on', () => {
  expect(['', 'word', 'größe', 42, ['a', 1], { id: 7n }, null].map(groupOf)).toEqual([1, 43, 39, 45, 120, 21, 94])
})

it('spreads similar keys evenly', () => {
  const groups = Map.groupBy(
    Array.from({ length: 128_000 }, (_, index) => `user-${index}`),
    groupOf,
  )
  expect(groups.size).toBe(KEY_GROUPS)
  expect([...groups.values()].filter(({ length }) => Math.abs(length - 1000) > 150)).toEqual([])
})
