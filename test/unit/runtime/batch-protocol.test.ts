import fc from 'fast-check'
import { afterEach, beforeEach, expect, it, vi } from 'vitest'
import { MillraceError } from '../../../src/common/errors.ts'
import { pause } from '../../../src/common/time.ts'
import { Checkpointer } from '../../../src/runtime/checkpoint/checkpointer.ts'
import { BatchLoop } from '../../../src/runtime/driver/batch-loop.ts'
import { BatchClock } from '../../../src/runtime/driver/clock.ts'
import { Ledger } from '../../../src/runtime/driver/ledger.ts'
import { Progress } from '../../../src/runtime/driver/progress.ts'
import { Planner } from '../../../src/runtime/driver/rate/planner.ts'
import { Sources } from '../../../src/runtime/driver/sources/sources.ts'
import { MemoryStore } from '../../support/memory-store.ts'

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

const log = { debug() {}, info() {}, warn() {} }
const SOURCE = { name: 'in', maxRate: [{ rate: 1000 }], minRate: [] }
const never = new Promise(() => {})

/** The real loop, ledger and checkpointer, between a log that is two numbers and executors that only take notes. */
class World {
  ends = [0, 0]
  store = new MemoryStore()
  attempts = []
  mirrored = []
  drivers = []
  executorLosses = 0

  constructor(intervalMs, storeFaults = []) {
    this.intervalMs = intervalMs
    this.store.nextFault = () => storeFaults.shift()
  }

  start() {
    const driver = { stop: new AbortController(), dead: false }
    // A killed driver gets no further than the step that it is in.
    const step = async (action) => {
      await pause(20)
      const result = driver.dead ? never : await action()
      await pause(20)
      return driver.dead ? never : result
    }
    const store = {
      read: () => step(() => this.store.read()),
      write: (...args) => step(() => this.store.write(...args)),
    }
    driver.ended = this.#drive(store, step, driver.stop.signal).catch((error) => (driver.error = error))
    this.drivers.push(driver)
    return driver
  }

  async #drive(store, step, stop) {
    const checkpointer = new Checkpointer({ store, job: { namespace: 'n', name: 'j' }, stop, onProblem() {} })
    const claimed = await checkpointer.claim()
    if (claimed === undefined) return
    await new BatchLoop({
      job: { program: { sources: ['in'] }, identity: { codeHash: 'h' } },
      ledger: new Ledger(checkpointer, claimed, (position) => this.mirrored.push(position)),
      sources: new Sources([this.#tracker(step)]),
      clock: new BatchClock(this.intervalMs, (claimed.plan ?? claimed.batch).time),
      planner: new Planner({ batchIntervalMs: this.intervalMs, backpressure: { enabled: false } }, [
        { settings: SOURCE },
      ]),
      pool: { available: [{ cores: 1 }], awaitExecutors() {}, employ: (work) => work([]) },
      scheduler: { attempt: (plan, ranges) => step(() => this.#attempt(plan, ranges)) },
      progress: new Progress('r', log),
      log,
      stop,
    }).run()
  }

  #tracker(step) {
    const partitions = [0, 1].map((partition) => ({ topic: 't', topicId: '', partition, offset: 0, leaderEpoch: -1 }))
    const start = { name: 'in', subscription: '', awaited: [], partitions }
    const observe = (position = start) =>
      step(() => ({ position, problems: [], ends: new Map(this.ends.map((end, index) => [`t/${index}`, end])) }))
    return {
      source: { settings: SOURCE, subscription: { covers: () => true } },
      recheck: (position) => position,
      observe,
    }
  }

  #attempt({ id, time, attempt }, ranges) {
    if (ranges.every(({ from, until }) => from === until)) return new Map()
    const lost = this.executorLosses-- > 0
    this.attempts.push({ id, time, attempt, lost, ranges: ranges.map(({ from, until }) => [from, until]) })
    if (lost) throw new MillraceError('ShuffleLost', 'lost', { retriable: true })
    return new Map()
  }

  async play(events) {
    let driver = this.start()
    for (const { wait, kind, partition } of events) {
      await vi.advanceTimersByTimeAsync(wait)
      if (kind === 'produce') this.ends[partition] += 1 + wait
      else if (kind === 'lose executor') this.executorLosses = 1
      else {
        if (kind === 'kill') driver.dead = true
        if (kind === 'stop') await this.stop(driver)
        driver = this.start()
      }
    }
    // One more driver, which no earlier one can still overtake, finishes the work.
    await vi.advanceTimersByTimeAsync(30_000)
    this.start()
    await vi.advanceTimersByTimeAsync(30_000)
    for (const each of this.drivers) each.dead = true
  }

  async stop(driver) {
    driver.stop.abort()
    await vi.advanceTimersByTimeAsync(15_000)
    await driver.ended
  }
}

const eventsOf = (...kinds) =>
  fc.array(
    fc.record({ wait: fc.nat(400), kind: fc.constantFrom('produce', 'produce', ...kinds), partition: fc.nat(1) }),
    { maxLength: 30, size: 'max' },
  )
const intervals = fc.constantFrom(200, 1000, 3000)
const storeFaults = fc.array(fc.constantFrom(undefined, undefined, 'request lost', 'answer lost'), { maxLength: 12 })

function expectNothingMissed({ attempts, ends, store, mirrored, drivers }) {
  expect(drivers.flatMap(({ error }) => (error && error.code !== 'Fenced' ? error : []))).toEqual([])
  const reached = [0, 0]
  let lastTime = 0
  for (const [id, tries] of [...Map.groupBy(attempts, (attempt) => attempt.id)].sort(([a], [b]) => a - b)) {
    const [{ time, ranges }] = tries
    expect(tries).toMatchObject(tries.map(() => ({ id, time, ranges })))
    expect(new Set(tries.map(({ attempt }) => attempt)).size).toBe(tries.length)
    expect(tries.some(({ lost }) => !lost)).toBe(true)
    expect(ranges.map(([from]) => from)).toEqual(reached)
    expect(time).toBeGreaterThan(lastTime)
    ranges.forEach(([, until], partition) => (reached[partition] = until))
    lastTime = time
  }
  expect(reached).toEqual(ends)
  const stored = store.history.map((text) => JSON.parse(text))
  expect(Object.values(stored.at(-1).sources[0].topics[0].offsets)).toEqual(ends)
  expect(stored.map(({ batch }) => batch.id)).toEqual(stored.map(({ batch }) => batch.id).sort((a, b) => a - b))
  expect(mirrored.filter((position) => !stored.some(({ batch }) => batch.id === position.batch.id))).toEqual([])
}

it('misses nothing, and gives a batch id one meaning, through kills, rival drivers and lost writes', async () => {
  await fc.assert(
    fc.asyncProperty(
      intervals,
      storeFaults,
      eventsOf('kill', 'rival', 'stop', 'lose executor'),
      async (interval, faults, events) => {
        const world = new World(interval, [...faults])
        await world.play(events)
        expectNothingMissed(world)
      },
    ),
    { numRuns: 150 },
  )
})

it('repeats nothing when drivers are only ever stopped', async () => {
  await fc.assert(
    fc.asyncProperty(intervals, storeFaults, eventsOf('stop'), async (interval, faults, events) => {
      const world = new World(interval, [...faults])
      await world.play(events)
      expectNothingMissed(world)
      expect(new Set(world.attempts.map(({ id }) => id)).size).toBe(world.attempts.length)
    }),
    { numRuns: 50 },
  )
})

it('writes once a batch while busy, and not at all while idle', async () => {
  const world = new World(1000)
  const driver = world.start()
  await vi.advanceTimersByTimeAsync(5000)
  const before = world.store.version
  for (let second = 0; second < 10; second++) {
    world.ends[0]++
    await vi.advanceTimersByTimeAsync(1000)
  }
  await vi.advanceTimersByTimeAsync(60_000)
  expect([world.attempts.length, world.store.version - before]).toEqual([10, 11])
  await world.stop(driver)
})
