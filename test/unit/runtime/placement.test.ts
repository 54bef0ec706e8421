import fc from 'fast-check'
import { expect, it } from 'vitest'
import { place } from '../../../src/runtime/driver/placement.ts'

const keysUpTo = (count) => Array.from({ length: count }, (_, index) => `p${index}`)
const slotSets = fc.array(fc.shuffledSubarray(['a', 'b', 'c', 'd', 'e', 'f'], { minLength: 1 }), { minLength: 2 })

it('stays even through any changes, and moves a key only from a slot that is gone or overfull to one that is short', () => {
  fc.assert(
    fc.property(fc.nat(40), slotSets, (count, history) => {
      const keys = keysUpTo(count)
      let before = new Map()
      for (const slots of history) {
        const after = place(keys, slots, before)
        const loads = slots.map((slot) => keys.filter((key) => after.get(key) === slot).length)
        expect(loads.reduce((a, b) => a + b)).toBe(count)
        expect(Math.max(...loads) - Math.min(...loads)).toBeLessThanOrEqual(1)

        const moved = keys.filter((key) => before.get(key) !== after.get(key))
        const givers = new Set(moved.map((key) => before.get(key)))
        expect(moved.filter((key) => givers.has(after.get(key)))).toEqual([])
        expect(place(keys, slots.toReversed(), after)).toEqual(after)
        before = after
      }
    }),
  )
})

it('moves only the share of the executor that joins', () => {
  const keys = keysUpTo(12)
  const before = place(keys, ['a', 'b', 'c'], new Map())
  const after = place(keys, ['a', 'b', 'c', 'd'], before)
  expect(keys.filter((key) => before.get(key) !== after.get(key)).map((key) => after.get(key))).toEqual(['d', 'd', 'd'])
})
