import fc from 'fast-check'
import { afterEach, beforeEach, expect, it, vi } from 'vitest'
import { LIMITS } from '../../../src/runtime/core/attempt.ts'
import { jobOf, modelOf, pipelines, records, STREAMS, TABLE } from '../../support/event-time-model.ts'
import { Simulation } from '../../support/simulation.ts'

beforeEach(() => {
  vi.useFakeTimers({ now: 1_800_000_000_000 })
  vi.spyOn(Math, 'random').mockReturnValue(0)
})
afterEach(() => void vi.useRealTimers().restoreAllMocks())

const INTERVAL_MS = 200
const TINY = { chunkBytes: 64, shuffleKeys: 2, shuffleItems: 3, stateEntryChars: 80, listRowChars: 8 }
const KINDS = [...Array(8).fill('produce'), 'kill', 'outage', 'rival', 'stop', 'lose executor', 'scale']

const circumstances = fc.record({
  events: fc.array(
    fc.record({ wait: fc.nat(400), kind: fc.constantFrom(...KINDS), number: fc.nat(11), count: fc.nat(12) }),
    {
      minLength: 12,
      maxLength: 30,
    },
  ),
  batchSize: fc.constantFrom(undefined, 1, 3),
  keyGroups: fc.constantFrom(1, 5),
  sizes: fc.constantFrom({}, TINY),
})

/** What the job writes, if the records come and the faults strike in this way. */
async function resultsOf(pipeline, all, { events, batchSize, keyGroups, sizes }) {
  const simulation = new Simulation({
    build: jobOf(pipeline),
    sources: [...STREAMS, TABLE],
    intervalMs: INTERVAL_MS,
    maxRate: batchSize && (batchSize * 1000) / INTERVAL_MS,
    limits: { ...LIMITS, ...sizes },
    keyGroups,
  })
  const sent = new Set()
  let reached = 0
  // Any partition of a stream may lag far behind. A table's may not, since nothing waits for one that is read to its end.
  const produce = (count, lagging) => {
    reached += count
    for (const value of all.slice(0, reached)) {
      const { source, partition } = value
      if (sent.has(value) || (source !== TABLE && (STREAMS.indexOf(source) + 3 * partition) % 4 === lagging)) continue
      const own = simulation.sources.find(({ name }) => name === source).partitions[partition]
      own.push({ topic: source, partition, offset: own.length, value })
      sent.add(value)
    }
  }
  const script = events.map((each) =>
    each.kind === 'produce' ? { ...each, act: () => produce(each.count, each.number >> 1) } : each,
  )
  await simulation.play(script, 0)
  produce(all.length)
  simulation.isBounded = true
  const last = simulation.start()
  let hasEnded = false
  void last.ended.then(() => (hasEnded = true))
  for (let waited = 0; !hasEnded && waited < 200; waited++) await vi.advanceTimersByTimeAsync(1000)
  expect(hasEnded).toBe(true)

  expect(simulation.failures).toEqual([])
  expect(simulation.history.at(-1).counters.filter(([, count]) => count > 0)).toEqual([])
  return simulation.cluster.itemsOf('out')
}

const byKey = (results) => Object.groupBy(results, ([key]) => key)

it('random pipelines on event time give the results of a naive model, in its order, however they are run', {
  timeout: 3_600_000,
}, async () => {
  let results = 0
  await fc.assert(
    fc.asyncProperty(
      pipelines,
      records,
      fc.array(circumstances, { minLength: 2, maxLength: 2 }),
      async (pipeline, all, runs) => {
        const expected = modelOf(pipeline, all)
        // Joins of joins can multiply their input.
        fc.pre(expected.length < 2000)
        results += expected.length
        const atOnce = { events: [], keyGroups: 5 }
        for (const run of [atOnce, ...runs]) expect(byKey(await resultsOf(pipeline, all, run))).toEqual(byKey(expected))
      },
    ),
    { numRuns: Number(process.env.RUNS ?? 40), endOnFailure: true },
  )
  expect(results).toBeGreaterThan(400)
})
