import { afterEach, beforeEach, expect, it, vi } from 'vitest'
import { pause } from '../../../src/common/time.ts'
import { Planner } from '../../../src/runtime/driver/rate/planner.ts'
import { numbers } from '../../support/job.ts'
import { Simulation } from '../../support/simulation.ts'

beforeEach(() => void vi.useFakeTimers({ now: 1_800_000_000_000 }))
afterEach(() => void vi.useRealTimers().restoreAllMocks())

it('input keeps flowing when each slide of a long window takes twice the interval', async () => {
  const build = ({ source }) =>
    source('in')
      .countByWindow({ length: '10m' })
      .foreachBatch(() => pause(400))
  const simulation = new Simulation({ build, intervalMs: 200, partitions: 1, keyGroups: 2 })
  await simulation.scaleTo(1)
  const driver = simulation.start()
  for (let tick = 0; tick < 300; tick++) {
    simulation.sources[0].append(numbers(0, 10), 0)
    await vi.advanceTimersByTimeAsync(200)
  }
  expect(driver.progress.current.reason).toBe('SlidesOverdue')
  expect(driver.progress.current.records).toBeGreaterThan(2850)
  await simulation.stop(driver)
})

it('backpressure counts the time of every attempt at a batch', async () => {
  const learn = vi.spyOn(Planner.prototype, 'learn')
  const build = ({ source }) =>
    source('in')
      .mapAsync(({ value }) => pause(300).then(() => JSON.parse(value)))
      .foreachPartition(() => {})
  const simulation = new Simulation({ build, intervalMs: 1000, partitions: 1, onRecordError: { isTolerant: true } })
  simulation.sources[0].append(['1', '?'], 0)
  await simulation.scaleTo(1)
  await simulation.runFor(3000)
  expect(learn.mock.calls.map(([, { processingMs }]) => Math.floor(processingMs / 100))).toEqual([6])
})

it.each([
  [5000, undefined],
  [20_000, 'CheckpointTooLarge'],
])('two windows on event time over %i partitions fit a ConfigMap, or are refused first', async (partitions, code) => {
  const name = 'company.department.events.v1'
  let seen = 0
  const build = ({ source }) => {
    for (const [shift, length] of ['1h', '1d'].entries())
      source(name)
        .windowByEventTime({ time: ({ timestamp }) => (seen++, timestamp - shift), length })
        .count()
        .foreachBatch(() => {})
  }
  const simulation = new Simulation({ build, intervalMs: 1000, sources: [name], partitions })
  simulation.store.maxBytes = 1_040_000
  simulation.sources[0].append(numbers(0, partitions), Date.now())
  await simulation.scaleTo(1)
  const { error, progress } = await simulation.runFor(1500)
  expect([error?.code, seen, progress.current.records]).toEqual(code ? [code, 0, 0] : [undefined, 10_000, 5000])
})
