import fc from 'fast-check'
import { expect, it } from 'vitest'
import { BatchClock } from '../../../src/runtime/core/clock.ts'

it('takes the latest tick after an overrun, without a queue', () => {
  let now = 10_400
  const clock = new BatchClock(1000, 3000, () => now)
  expect([clock.delayMs(), clock.tick(), clock.delayMs()]).toEqual([0, 10_000, 600])
  now = 15_999
  expect([clock.delayMs(), clock.tick()]).toEqual([0, 15_000])
})

it('gives rising multiples of the interval and waits one interval at most, however the wall clock jumps', () => {
  fc.assert(
    fc.property(
      fc.integer({ min: 10, max: 5000 }),
      fc.nat(1e6),
      fc.array(fc.nat(1e6)),
      (interval, stored, wallTimes) => {
        let now = 0
        let last = stored
        const clock = new BatchClock(interval, stored, () => now)
        for (now of wallTimes) {
          expect(clock.delayMs()).toBeLessThanOrEqual(interval)
          const time = clock.tick()
          expect([time > last, time % interval]).toEqual([true, 0])
          last = time
        }
      },
    ),
  )
})
