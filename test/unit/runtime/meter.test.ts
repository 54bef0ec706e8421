import { expect, it } from 'vitest'
import { Meter } from '../../../src/runtime/driver/meter.ts'

function meterAt(intervalMs) {
  const clock = { now: 1_800_000_000_000 }
  return { clock, meter: new Meter(intervalMs, () => clock.now) }
}

it.each([
  ['short batches', 1000, 1000, 300, { rate: 500, load: 30 }],
  ['batches that overrun', 1000, 4000, 4000, { rate: 125, load: 100 }],
  ['batches that are longer than the window', 1000, 50_000, 50_000, { rate: 10, load: 100 }],
  ['a long interval', 100_000, 100_000, 20_000, { rate: 5, load: 20 }],
])('measures %s', (_, intervalMs, periodMs, busyMs, expected) => {
  const { clock, meter } = meterAt(intervalMs)
  for (let batch = 0; batch < 30; batch++) {
    clock.now += periodMs
    meter.noteBatch(500, busyMs)
    expect(meter.pace).toMatchObject(expected)
  }
})

it('stands still while the job is idle, and counts a wait from when work came', () => {
  const { clock, meter } = meterAt(1000)
  meter.noteBatch(10, 10)
  const after = (ms, hasWork) => ((clock.now += ms), meter.noteWork(hasWork), meter.pace)
  const idle = after(11_000, false)
  expect(idle).toEqual({ rate: 0, load: 0, idleSince: '2027-01-15T08:00:11Z' })
  expect(after(3_600_000, false)).toEqual(idle)
  expect(after(1000, true)).toEqual({ rate: 0, load: 0, lastProgressTime: '2027-01-15T09:00:12Z' })
  expect(after(60_000, true).lastProgressTime).toBe('2027-01-15T09:00:12Z')
})

it('does not take one batch after a lull for a steady load', () => {
  const { clock, meter } = meterAt(1000)
  clock.now += 20_000
  meter.noteBatch(1000, 900)
  expect(meter.pace).toMatchObject({ rate: 100, load: 9 })
})
