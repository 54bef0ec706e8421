import fc from 'fast-check'
import { expect, it } from 'vitest'
import { countOf, EMPTY_SKIP_LIST, entriesOf, withRound } from '../../../src/runtime/core/skip-list.ts'
import { numbers, sorted } from '../../support/job.ts'

const failed = (from, error = 'bad') => ({ source: 'in', range: 0, from, until: from + 1, error })

it('holds exactly the offsets that were blamed, in any order and over several rounds', () => {
  const round = fc.array(fc.tuple(fc.nat(40), fc.constantFrom('a', 'b')), { minLength: 1, maxLength: 30 })
  fc.assert(
    fc.property(fc.array(round, { minLength: 1 }), (rounds) => {
      const skipList = rounds.reduce(
        (before, found) =>
          withRound(
            before,
            found.map((each) => failed(...each)),
          ),
        EMPTY_SKIP_LIST,
      )
      const offsets = sorted([...new Set(rounds.flat().map(([offset]) => offset))])
      expect(sorted(entriesOf(skipList).flatMap(({ from, until }) => numbers(from, until)))).toEqual(offsets)
      expect(countOf(entriesOf(skipList))).toBe(offsets.length)
    }),
  )
})

it('fits a ConfigMap at its limit', () => {
  const skipList = withRound(
    EMPTY_SKIP_LIST,
    numbers(0, 75_000).map((n) => failed(1e12 + n * 500)),
  )
  expect(JSON.stringify(skipList).length).toBeLessThan(700_000)
})
