import { vi } from 'vitest'
import { buildGraph } from '../../src/api/job.ts'
import { MillraceError } from '../../src/common/errors.ts'
import { pause } from '../../src/common/time.ts'
import { Checkpointer } from '../../src/runtime/checkpoint/checkpointer.ts'
import { BatchLoop } from '../../src/runtime/driver/batch-loop.ts'
import { BatchClock } from '../../src/runtime/driver/clock.ts'
import { Delivery } from '../../src/runtime/driver/delivery/delivery.ts'
import { Ledger } from '../../src/runtime/driver/ledger.ts'
import { Lookups } from '../../src/runtime/driver/lookups.ts'
import { Meter } from '../../src/runtime/driver/meter.ts'
import { Progress } from '../../src/runtime/driver/progress.ts'
import { Planner } from '../../src/runtime/driver/rate/planner.ts'
import { Scheduler } from '../../src/runtime/driver/scheduler.ts'
import { Sources } from '../../src/runtime/driver/sources/sources.ts'
import { StateKeeper } from '../../src/runtime/driver/state/keeper.ts'
import { InlineExecutor } from '../../src/runtime/inline/executor.ts'
import { toProgram } from '../../src/runtime/job/program.ts'
import { MemoryLog } from '../../src/runtime/state/log/memory-log.ts'
import { MemorySource } from '../../src/testing/memory-source.ts'
import { MemoryStore } from './memory-store.ts'

const silent = { debug() {}, info() {}, warn() {} }
const never = new Promise(() => {})
const STEP_MS = 5

/** Reports every append as large, so that snapshots and cuts come within a few batches. */
class InflatedLog extends MemoryLog {
  async append(...args) {
    return { ...(await super.append(...args)), bytes: 30_000 }
  }
}

/**
 * The real batch loop, scheduler, operators and state, on fake time, with Kafka and the stores in memory.
 * Every call between the parts takes a moment, so that a fault can fall between any two.
 */
export class Simulation {
  store = new MemoryStore()
  log = new InflatedLog()
  /** Every attempt at a batch: its plan, its ranges, and whether it got through. */
  attempts = []
  mirrored = []
  drivers = []
  #executors = []
  #stores = new Map()
  #callsUntilLoss = Infinity
  #newest

  constructor({ build, intervalMs, sources = ['in'], storeFaults = [], maxRate = [] }) {
    const faults = [...storeFaults]
    Object.assign(this, { build, intervalMs, maxRate })
    this.sources = sources.map((name) => new MemorySource(name, 2))
    this.store.nextFault = () => faults.shift()
  }

  /** The checkpoints that the store has held. */
  get history() {
    return this.store.history.map((text) => JSON.parse(text))
  }

  async scaleTo(count) {
    this.#executors.length = Math.min(this.#executors.length, count)
    while (this.#executors.length < count)
      this.#executors.push(await this.#executor(`executor-${this.#executors.length}`))
  }

  start() {
    const driver = { stop: new AbortController(), isDead: false }
    driver.ended = this.#drive(driver).catch((error) => (driver.error = error))
    this.drivers.push(driver)
    return driver
  }

  async stop(driver) {
    driver.stop.abort()
    let hasEnded = false
    void driver.ended.then(() => (hasEnded = true))
    while (!hasEnded) await vi.advanceTimersByTimeAsync(100)
  }

  /** Plays events, and then lets one last driver, which no earlier one can still overtake, work for `tailMs`. */
  async play(events, tailMs) {
    await this.scaleTo(2)
    let driver = this.start()
    for (const { wait, kind, number, values } of events) {
      await vi.advanceTimersByTimeAsync(wait)
      if (kind === 'produce') this.sources[number % this.sources.length].append(values, Date.now())
      else if (kind === 'lose executor') this.#callsUntilLoss = number
      else if (kind === 'scale') await this.scaleTo(1 + (number % 4))
      else {
        if (kind === 'kill' || kind === 'outage') driver.isDead = true
        if (kind === 'outage') await vi.advanceTimersByTimeAsync(number * this.intervalMs)
        if (kind === 'stop') await this.stop(driver)
        driver = this.start()
      }
    }
    await vi.advanceTimersByTimeAsync(2000)
    for (const earlier of this.drivers.slice(0, -1)) earlier.isDead = true
    await this.stop(driver)
    this.store.nextFault = () => undefined
    const last = this.start()
    await vi.advanceTimersByTimeAsync(tailMs)
    await this.stop(last)
  }

  async #program() {
    return toProgram(
      await buildGraph({ build: this.build }, { batchIntervalMs: this.intervalMs, sources: this.sources, args: {} }),
    )
  }

  async #executor(id) {
    const openInput = ({ source }) => this.sources.find(({ name }) => name === source)
    return new InlineExecutor({ id, program: await this.#program(), openInput, log: this.log, stores: this.#stores })
  }

  /** A killed driver gets no further than the step that it is in. */
  async #step(driver, action) {
    await pause(STEP_MS)
    if (driver.isDead) return never
    return Promise.try(action).finally(() => pause(STEP_MS).then(() => driver.isDead && never))
  }

  /** Executors outlive drivers with their memory, serve only the newest, and may die before or after a call's work. */
  #connection(driver, executor) {
    const lost = () => new MillraceError('ExecutorLost', 'lost', { retriable: true })
    const checkAlive = async () => {
      if (this.#newest !== driver || !this.#executors.includes(executor)) throw lost()
      if (this.#callsUntilLoss-- > 0) return
      this.#callsUntilLoss = Infinity
      this.#executors[this.#executors.indexOf(executor)] = await this.#executor(executor.id)
      throw lost()
    }
    const call = async (...args) => {
      await checkAlive()
      const result = await executor.call(...args)
      await checkAlive()
      return result
    }
    const { id, cores, shuffle } = executor
    return {
      id,
      cores,
      shuffle,
      call: (...args) => this.#step(driver, () => call(...args)),
      endRun: () => this.#newest === driver && executor.endRun(),
    }
  }

  #tracker(driver, source) {
    const ends = () =>
      new Map(source.partitions.map(({ length }, partition) => [`${source.name}/${partition}`, length]))
    return {
      source: {
        settings: { name: source.name, maxRate: this.maxRate, minRate: [] },
        subscription: { covers: () => true },
        holding: 'nothing',
      },
      observe: (position = source.start) =>
        this.#step(driver, () => ({ position, ends: ends(), problems: [], isWhole: true })),
      recheck: (position) => position,
    }
  }

  #recording(scheduler) {
    const attempt = async (position, executors, options) => {
      if (options.only) return scheduler.attempt(position, executors, options)
      const ranges = position.sources.flatMap(({ partitions }) =>
        partitions.map(({ offset, until = offset }) => [offset, until]),
      )
      const record = { ...position.plan, ranges, isDone: false }
      this.attempts.push(record)
      const outcome = await scheduler.attempt(position, executors, options)
      record.isDone = true
      return outcome
    }
    return { attempt }
  }

  async #drive(driver) {
    const { signal: stop } = driver.stop
    const program = await this.#program()
    const store = {
      read: () => this.#step(driver, () => this.store.read()),
      write: (...args) => this.#step(driver, () => this.store.write(...args)),
    }
    const checkpointer = new Checkpointer({ store, job: { namespace: 'n', name: 'j' }, stop, onProblem() {} })
    const claimed = await checkpointer.claim()
    if (claimed === undefined) return
    if (claimed.epoch > (this.#newest?.epoch ?? 0)) {
      this.#newest = Object.assign(driver, { epoch: claimed.epoch })
      for (const executor of this.#executors) executor.endRun()
    }
    const home = {
      create: async () => ({ log: { store: 'Folder' }, starts: [0, 0, 0] }),
      check: async () => {},
      open: () => this.log,
    }
    const stateKeeper = new StateKeeper({ program, home, allowDrop: [], onProblem() {} })
    const trackers = this.sources
      .filter(({ name }) => program.sources.includes(name))
      .map((source) => this.#tracker(driver, source))
    const available = () => this.#executors.map((executor) => this.#connection(driver, executor))
    const onStored = (position) => {
      this.mirrored.push(position)
      stateKeeper.onStored(position)
    }
    const loop = new BatchLoop({
      job: { program, identity: { codeHash: 'h' } },
      ledger: new Ledger(checkpointer, claimed, onStored),
      sources: new Sources(trackers),
      planner: new Planner(
        { batchIntervalMs: this.intervalMs, backpressure: { enabled: false, maxBytesPerCore: 1e9 } },
        trackers.map(({ source }) => source),
      ),
      clock: new BatchClock(this.intervalMs, (claimed.plan ?? claimed.batch).time),
      pool: { available: [{ cores: 1 }], awaitExecutors() {}, employ: (work) => work(available()) },
      scheduler: this.#recording(
        new Scheduler({
          program,
          jobId: claimed.job.id,
          epoch: claimed.epoch,
          lookups: new Lookups([]),
          spreadSources: [],
          locateLog: (log) => log,
        }),
      ),
      stateKeeper,
      delivery: new Delivery({ program, settings: { onRecordError: {} } }),
      progress: new Progress('r', silent),
      observer: { watch: (_start, _isPlanned, attempt) => attempt() },
      meter: new Meter(this.intervalMs),
      log: silent,
      stop,
    })
    await loop.run()
  }

  /** What stopped drivers, other than being replaced. */
  get failures() {
    const isReplaced = (driver) =>
      driver !== this.#newest && ['Fenced', 'ExecutorsKeepFailing'].includes(driver.error.code)
    return this.drivers.filter((driver) => driver.error && !isReplaced(driver)).map(({ error }) => error)
  }
}
