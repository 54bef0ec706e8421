import { afterEach, beforeEach, expect, it, vi } from 'vitest'
import { Simulation } from '../../support/simulation.ts'

const START = 1_800_000_000_000
beforeEach(() => void vi.useFakeTimers({ now: START }))
afterEach(() => void vi.useRealTimers())

/** Each call runs a version of the job over some values, on the checkpoint and the log of those before. */
function versions(intervalMs = 100) {
  const simulation = new Simulation({ intervalMs })
  return async (stream, values, executors = 1) => {
    const items = []
    simulation.build = ({ source }) =>
      stream(source('in').map(({ value }) => value)).foreachBatch(async (batch) =>
        items.push(...(await batch.collect())),
      )
    await simulation.scaleTo(0)
    await simulation.scaleTo(executors)
    simulation.sources[0].append(values, Date.now())
    const driver = simulation.start()
    await vi.advanceTimersByTimeAsync(Math.max(1000, 2 * intervalMs))
    await simulation.stop(driver)
    if (driver.error) throw driver.error
    return items
  }
}

const counted = (options) => (times) => {
  const counts = times.windowByEventTime({ time: (time) => time, length: '10s', ...options }).count()
  return counts.map(([, { start, value }]) => [start, value]).union(counts.late())
}

it('refuses another length for open windows on event time', async () => {
  const run = versions()
  await run(counted(), [1000, 1000])
  await expect(run(counted({ length: '1m' }), [])).rejects.toThrow(
    '(fixedWindows of 10000 ms every 10000 ms, 1 entries)',
  )
})

it('does not open a window again when the lateness is raised', async () => {
  const run = versions()
  expect(await run(counted(), [1000, 15_000, 2000, 15_000])).toEqual([[0, 2]])
  expect(await run(counted({ lateness: '1m' }), [3000])).toEqual([3000])
})

it('takes no recent record for the future when the interval is long', async () => {
  vi.setSystemTime(START + 50_000)
  expect(await versions(60_000)(counted({ maxAhead: '1s' }), [START + 49_000])).toEqual([])
})

it('times keys out by when they were last seen, also before there was a timeout', async () => {
  const run = versions()
  const seen = (timeout) => (keys) =>
    keys
      .map((key) => [key, 1])
      .mapWithState((key, _, state) => (state.isTimingOut() ? key : state.update(1)), { timeout })
  await run(seen(), ['idle', 'busy'])
  await vi.advanceTimersByTimeAsync(120_000)
  await run(seen(), ['busy'])
  expect(await run(seen('1m'), [])).toEqual(['idle'])
})

it.each([1, 2, 3])("gathers a key's values in one order on %i executors", async (executors) => {
  const gathered = (values) =>
    values
      .repartition(5)
      .map((n) => ['k', n])
      .groupByKey()
  const values = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
  expect(await versions()(gathered, values, executors)).toEqual([['k', [0, 9, 1, 5, 2, 6, 3, 7, 4, 8]]])
})
