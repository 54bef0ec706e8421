import fc from 'fast-check'
import { expect, it } from 'vitest'
import { countOf, unpackRuns, withSuspects } from '../../../src/runtime/bad-records/condemned.ts'
import { numbers, sorted } from '../../support/job.ts'

const suspect = (offset, error = 'bad') => ({ source: 'in', range: 0, offset, error })

it('holds exactly the offsets that were blamed, in any order and over several rounds', () => {
  const round = fc.array(fc.tuple(fc.nat(40), fc.constantFrom('a', 'b')), { minLength: 1, maxLength: 30 })
  fc.assert(
    fc.property(fc.array(round, { minLength: 1 }), (rounds) => {
      const condemned = rounds.reduce(
        (before, found) =>
          withSuspects(
            before,
            found.map((each) => suspect(...each)),
          ),
        undefined,
      )
      const offsets = sorted([...new Set(rounds.flat().map(([offset]) => offset))])
      expect(unpackRuns(condemned.records[0][2]).flatMap(({ from, until }) => numbers(from, until))).toEqual(offsets)
      expect(countOf(condemned)).toBe(offsets.length)
    }),
  )
})

it('fits a ConfigMap at its limit', () => {
  const condemned = withSuspects(
    undefined,
    numbers(0, 75_000).map((n) => suspect(1e12 + n * 500)),
  )
  expect(JSON.stringify(condemned).length).toBeLessThan(700_000)
})
