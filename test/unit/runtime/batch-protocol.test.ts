import fc from 'fast-check'
import { afterEach, beforeEach, expect, it, vi } from 'vitest'
import { Simulation } from '../../support/simulation.ts'

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

const build = ({ source }) => source('in').foreachPartition(() => {})

const eventsOf = (...kinds) =>
  fc.array(
    fc.record({
      wait: fc.nat(300),
      kind: fc.constantFrom('produce', 'produce', ...kinds),
      number: fc.nat(5),
      values: fc.array(fc.nat(), { minLength: 1 }),
    }),
    { maxLength: 30, size: 'max' },
  )
const intervals = fc.constantFrom(200, 1000, 3000)
const faults = fc.array(fc.constantFrom(undefined, undefined, 'request lost', 'answer lost'), { maxLength: 12 })

/** Plays the events, checks that nothing was missed, and returns the attempts that read something. */
async function play(intervalMs, storeFaults, events) {
  const simulation = new Simulation({ build, intervalMs, storeFaults })
  await simulation.play(events, 2 * intervalMs + 1000)
  const { history, mirrored, failures, sources } = simulation
  expect(failures).toEqual([])
  const attempts = simulation.attempts.filter(({ ranges }) => ranges.some(([from, until]) => until > from))
  const reached = [0, 0]
  let lastTime = 0
  for (const [id, tries] of [...Map.groupBy(attempts, (attempt) => attempt.id)].sort(([a], [b]) => a - b)) {
    const [{ time, ranges }] = tries
    expect(tries).toMatchObject(tries.map(() => ({ id, time, ranges })))
    expect(new Set(tries.map(({ attempt }) => attempt)).size).toBe(tries.length)
    expect(tries.some(({ isDone }) => isDone)).toBe(true)
    expect(ranges.map(([from]) => from)).toEqual(reached)
    expect(time).toBeGreaterThan(lastTime)
    ranges.forEach(([, until], partition) => (reached[partition] = until))
    lastTime = time
  }
  const ends = sources[0].partitions.map(({ length }) => length)
  expect([reached, Object.values(history.at(-1).sources[0].topics[0].offsets)]).toEqual([ends, ends])
  const committed = history.map(({ batch }) => batch.id)
  expect(committed).toEqual(committed.toSorted((a, b) => a - b))
  expect(mirrored.filter(({ batch }) => !committed.includes(batch.id))).toEqual([])
  return attempts
}

it('misses nothing, and gives a batch id one meaning, through kills, rival drivers and lost writes', async () => {
  const events = eventsOf('kill', 'rival', 'stop', 'lose executor', 'scale')
  await fc.assert(
    fc.asyncProperty(intervals, faults, events, (...scenario) => play(...scenario).then(() => true)),
    { numRuns: Number(process.env.RUNS ?? 150) },
  )
})

it('repeats nothing when drivers are only ever stopped', async () => {
  await fc.assert(
    fc.asyncProperty(intervals, faults, eventsOf('stop'), async (...scenario) => {
      const attempts = await play(...scenario)
      expect(new Set(attempts.map(({ id }) => id)).size).toBe(attempts.length)
    }),
    { numRuns: 50 },
  )
})

it.each([
  ['without state', build, 0],
  // The last three writes are the window's slides until it is empty.
  [
    'with state',
    ({ source }) =>
      source('in')
        .countByWindow({ length: '3s' })
        .map(() => ['k', 1])
        .updateStateByKey(() => 1)
        .foreachBatch(() => {}),
    3,
  ],
])('writes once a batch while busy, and not at all while idle, %s', async (_, job, afterwards) => {
  const simulation = new Simulation({ build: job, intervalMs: 1000 })
  await simulation.scaleTo(1)
  const driver = simulation.start()
  await vi.advanceTimersByTimeAsync(5000)
  const before = simulation.store.version
  for (let second = 0; second < 10; second++) {
    simulation.sources[0].append(['a'], 0)
    await vi.advanceTimersByTimeAsync(1000)
  }
  await vi.advanceTimersByTimeAsync(60_000)
  expect(simulation.store.version - before).toBe(10 + afterwards + 1)
  await simulation.stop(driver)
})
