import { afterEach, beforeEach, expect, it, vi } from 'vitest'
import { states } from '../../../src/index.ts'
import { numbers } from '../../support/job.ts'
import { Simulation } from '../../support/simulation.ts'

beforeEach(() => void vi.useFakeTimers({ now: 1_800_000_000_000 }))
afterEach(() => void vi.useRealTimers())

const [MINUTE, DAY] = [60_000, 86_400_000]
/** A batch takes this many records of each source, and those are a minute apart. */
const BATCH = 10
const lasting = { ttl: '30m' }

/** Every key is new. */
function build({ source }) {
  const pairs = (name) =>
    source(name)
      .withEventTime(({ value }) => value, { delay: '5m' })
      .keyBy(({ value }) => value)
  const [a, b] = [pairs('a'), pairs('b')]
  const results = [
    a.intervalJoin(b, { before: '10m', after: '30m', outer: 'full', name: 'join' }),
    a.dropDuplicates({ key: ([key]) => key, within: '30m', name: 'once' }),
    a.process({
      name: 'process',
      state: { value: states.value(lasting), list: states.list(lasting), map: states.map(lasting) },
      onItem: (_, { time, state, setTimer }) => [
        state.value.set(1),
        state.list.push(1),
        state.map.set(1, 1),
        setTimer(time + MINUTE),
      ],
      onTimer() {},
    }),
  ]
  for (const stream of results) stream.foreachPartition(() => {})
}

/** By operator, the entries that it holds after each batch. */
async function entriesOver(times, buildJob = build) {
  const simulation = new Simulation({
    build: buildJob,
    sources: ['a', 'b'],
    partitions: 1,
    intervalMs: 1000,
    maxRate: BATCH,
    keyGroups: 4,
  })
  for (const [index, own] of times.entries()) simulation.sources[index].append(own, 0)
  await simulation.scaleTo(2)
  const { error, progress } = await simulation.runFor((times.flat().length / BATCH + 5) * 1000)
  expect([error, progress.current.records]).toEqual([undefined, times.flat().length])
  const operators = simulation.history.flatMap(({ state }) => state?.operators ?? [])
  return Object.fromEntries(
    Array.from(
      Map.groupBy(operators, ({ name }) => name),
      ([name, all]) => [name, all.map(({ keys }) => keys)],
    ),
  )
}

const minutes = (from, count) => numbers(0, count).map((minute) => from + minute * MINUTE)
const peakOf = (entries) => Math.max(...entries)

it('a join, a de-duplication and a process with ttl hold no more after days than after hours', async () => {
  const entries = await entriesOver([minutes(0, 4000), minutes(0, 4000)])
  expect(Object.keys(entries)).toEqual(['join', 'once', 'process'])
  for (const own of Object.values(entries))
    expect([peakOf(own), peakOf(own) > 30]).toEqual([peakOf(own.slice(0, 20)), true])
})

it('a backfill with one topic a day ahead needs no more state than live traffic, maxDrift and one batch', async () => {
  const join = ({ source }) => {
    const [a, b] = ['a', 'b'].map((name) =>
      source(name)
        .withEventTime(({ value }) => value, { delay: '5m' })
        .keyBy(({ value }) => value),
    )
    // The step before the join must not keep its source from waiting.
    a.intervalJoin(b.dropDuplicates({ within: '1m' }), { after: '30m', name: 'join' }).foreachPartition(() => {})
  }
  const live = await entriesOver([minutes(0, 500), minutes(0, 500)], join)
  const backfill = await entriesOver([minutes(0, 1440 + 500), minutes(DAY, 500)], join)
  expect(peakOf(backfill.join)).toBeLessThanOrEqual(peakOf(live.join) + 10 + BATCH)
})
