import fc from 'fast-check'
import { expect, it } from 'vitest'
import { parseDuration } from '../../../src/common/duration.ts'

it('adds up any mix of units', () => {
  fc.assert(
    fc.property(fc.nat(99), fc.nat(99), fc.nat(99), fc.nat(999), fc.constantFrom('', ' '), (h, m, s, ms, space) => {
      expect(parseDuration([`${h}h`, `${m}m`, `${s}s`, `${ms}ms`, ''].join(space))).toBe(
        ((h * 60 + m) * 60 + s) * 1000 + ms,
      )
    }),
  )
  expect(parseDuration('1.1s')).toBe(1100)
})

it.each(['', '5', '-1s', '1S', '1 second', '0.5ms', '1e3s', '9999999999999999d'])('refuses %j', (text) => {
  expect(parseDuration(text)).toBeUndefined()
})
