import { codeOf, isRetriable, MillraceError } from '../../common/errors.ts'
import { backoff, pause } from '../../common/time.ts'
import { type BatchPlan, type Committed, mapRanges, type PlannedRange } from '../core/plan.ts'
import type { Part } from '../core/sink.ts'
import {
  countOf,
  EMPTY_SKIP_LIST,
  entriesOf,
  fitsInPlan,
  keepsFindingMore,
  MAX_ROUNDS,
  type SkipList,
  withRound,
} from '../core/skip-list.ts'
import type { Driver } from './assemble.ts'
import { BadRecordsFound, checkBadShare } from './bad-records.ts'
import { coresOf, type Executor } from './placement/assignment.ts'
import { CRASH_WEIGHTS, isSearchDue, narrowSearch } from './poison-search.ts'
import type { Upcoming } from './run-batch.ts'
import type { AttemptOptions, Outcome } from './scheduler.ts'
import { stateProblemOf } from './state/attempt.ts'

/** The batch as one attempt is to run it. */
type Planned = Required<Pick<Upcoming, 'committed' | 'plan' | 'isStored'>>
type RunOnce = (batch: Planned, executors: Executor[], options: AttemptOptions) => Promise<Outcome>

/** How often a blocked job looks again, whatever its interval. */
export const BLOCKED_POLL_MS = 1000
/** Crashes of one batch that no record explains, after which the job fails. */
const MAX_CRASHES = 10
/** State that does not fit may only be waiting for an executor that is starting. */
const MORE_EXECUTORS_WAIT_MS = 10_000
/** A batch that is held whole is planned again once a core has read this many times what all cores together may hold. */
const OVERSIZE = 2

export function hasExecutors({ pool, progress, stop }: Driver): boolean {
  const hasSome = pool.available.length > 0
  if (!stop.aborted) progress.report('executors', hasSome ? undefined : pool.whyNone())
  return hasSome
}

/** Takes one plan through as many attempts as it needs. Each failure gives the next attempt a new plan. */
export class Attempts {
  readonly #driver: Driver
  #committed: Committed
  #plan: BatchPlan
  #isStored: boolean
  /** Only the driver that made a plan may make it smaller, and only while nothing of it can have been written. */
  #mayShrink: boolean
  /**
   * Windows may have fired and been written, because an attempt has ended in some other way than by finding bad
   * records.
   */
  #mayHaveFired: boolean
  /** What outputs without markers have written in attempts that only found bad records. */
  #written: Part[] = []
  #failures = 0
  #crashes = 0
  #rounds = 0
  #busyMs = 0

  constructor(driver: Driver, { committed, plan, isStored = true, isNew = false }: Upcoming) {
    this.#driver = driver
    this.#committed = committed
    this.#plan = plan!
    this.#isStored = isStored
    this.#mayShrink = isNew
    this.#mayHaveFired = !isNew
  }

  /**
   * `records` is absent for a tick at which nothing has happened. A stop lets the batch finish, unless it meets a fault:
   * this then returns undefined, and the plan stays stored for the next driver.
   */
  async untilOneSucceeds(run: RunOnce): Promise<{ committed: Committed; records?: number } | undefined> {
    const { pool, progress, meter, stop } = this.#driver
    for (let isFirst = true; isFirst || !stop.aborted; isFirst = false) {
      if (!hasExecutors(this.#driver)) {
        // Nothing is stored of a tick without input. The loop goes on watching the lag, which this wait would hide.
        if (!this.#isStored) return { committed: this.#committed }
        // An autoscaler brings executors back only for a job that has work.
        meter.noteWork(true)
        progress.count(meter.pace)
        await pool.awaitExecutors(1, BLOCKED_POLL_MS, stop)
        continue
      }
      const executors = pool.available.length
      try {
        if (isSearchDue(this.#plan)) await this.#search()
        else return this.#conclude(await pool.employ((employed) => this.#withoutBadRecords(run, employed)))
      } catch (error) {
        if (this.#driver.failsFast || (!isRetriable(error) && !(await this.#hasMoreRoom(error, executors)))) throw error
        await this.#afterFault(error as MillraceError)
      }
    }
    return this.#isStored ? undefined : { committed: this.#committed }
  }

  /** The executors stay employed between rounds, so that a stop still finishes the batch. */
  async #withoutBadRecords(run: RunOnce, executors: Executor[]): Promise<Outcome> {
    const { sinks, settings, progress } = this.#driver
    const maxHeldBytes = OVERSIZE * settings.backpressure.maxBytesPerCore * coresOf(executors)
    const onOutput = () => (this.#mayShrink = false)
    this.#committed = sinks.withSlots(this.#committed, executors)
    progress.enter('Running')
    for (;;) {
      const options = {
        written: this.#written,
        onOutput,
        maxHeldBytes: this.#mayShrink && canShrink(this.#plan) ? maxHeldBytes : undefined,
        onEnd: (ms: number) => (this.#busyMs += ms),
      }
      try {
        return await run({ committed: this.#committed, plan: this.#plan, isStored: this.#isStored }, executors, options)
      } catch (error) {
        if (!(error instanceof BadRecordsFound)) throw error
        this.#leaveOut(error)
      }
    }
  }

  #leaveOut({ count, first, failures, written, records, clocks }: BadRecordsFound): void {
    const { program, settings, checkpoints, limits, log } = this.#driver
    const { id, attempt, skipList = EMPTY_SKIP_LIST } = this.#plan
    if (++this.#rounds > MAX_ROUNDS + program.stages.length) throw keepsFindingMore(id, first)
    checkBadShare(
      this.#committed,
      { records, bad: countOf(entriesOf(skipList)) + count },
      settings.onRecordError,
      first.error,
    )
    log.warn({ batch: id, count, first: { ...first, error: undefined } }, `Leaving out bad records. ${first.error}`)
    // Without the record a watermark may fall short, and a window that is written already would then fire again later.
    const pinned = this.#plan.clocks ?? (this.#mayHaveFired ? clocks : undefined)
    const planWith = (list: SkipList) => ({ ...this.#plan, attempt: attempt + 1, skipList: list, clocks: pinned })
    const longer = failures && withRound(skipList, failures)
    const fits =
      longer &&
      fitsInPlan(longer, limits) &&
      checkpoints.hasRoomFor({ committed: this.#committed, inFlight: planWith(longer) })
    this.#plan = planWith(fits ? longer : { ...skipList, isFull: true })
    this.#written = [...this.#written, ...written]
    this.#isStored = true
    this.#mayShrink = false
  }

  async #search(): Promise<void> {
    const { skipList } = this.#plan
    // The search stores the plan, which only a commit removes.
    this.#isStored = true
    this.#mayShrink = false
    this.#plan = await narrowSearch(this.#driver, this.#committed, this.#plan)
    if (this.#plan.skipList !== skipList) this.#crashes = 0
  }

  async #afterFault(fault: MillraceError): Promise<void> {
    const { sources, sinks, progress, log, stop } = this.#driver
    const { id, attempt, crashes = 0 } = this.#plan
    const weight = CRASH_WEIGHTS[fault.code] ?? 0
    if (weight > 0 && ++this.#crashes === MAX_CRASHES) throw keepsCrashing(fault)
    this.#plan = { ...this.#plan, attempt: attempt + 1, crashes: crashes + weight || undefined }
    this.#written = []
    if (fault.code === 'PlanNeeded') return void (this.#isStored = true)
    if (fault.code === 'BatchTooLarge') {
      if (!this.#mayShrink) return
      log.info(`${fault.message} A quarter of it runs instead, as batch ${id + 1}.`)
      return void (this.#plan = quartered(this.#plan))
    }
    this.#mayHaveFired = true
    sinks.onFault(fault)
    progress.report('batch', fault)
    this.#plan = await sources.recheck(this.#plan, fault)
    await pause(backoff(++this.#failures, 50, 2000), stop)
  }

  #conclude({ committed, isChanged, reads, records, state }: Outcome) {
    const { planner, alignment, progress, meter, log } = this.#driver
    const { id, time, attempt } = this.#plan
    const groups = state.reduce((total, { restored }) => total + restored, 0)
    if (groups > 0) log.info({ groups }, 'Restored key groups from the state log')
    if (state.length > 0) progress.report('memory', stateProblemOf(state), false)
    alignment.noteState(state)
    progress.report('batch', undefined)
    if (!this.#isStored && !isChanged) return { committed: this.#committed }
    // Every attempt counts, or backpressure would plan batches that a dirty topic cannot get through in time.
    const processingMs = this.#busyMs
    const schedulingDelayMs =
      attempt === 0 ? Math.max(Date.now() - processingMs - (this.#plan.clockTime ?? time), 0) : 0
    meter.noteBatch(records, processingMs)
    planner.learn(reads, { endedAt: performance.now(), processingMs, schedulingDelayMs })
    progress.report('rate', planner.problem, false)
    log.debug({ batch: id, records, ms: Math.round(processingMs) }, 'Ran a batch')
    return { committed, records }
  }

  async #hasMoreRoom(error: unknown, executors: number): Promise<boolean> {
    const { pool, stop } = this.#driver
    if (codeOf(error) !== 'StateTooLarge') return false
    await pool.awaitExecutors(executors + 1, MORE_EXECUTORS_WAIT_MS, stop)
    return pool.available.length > executors
  }
}

function canShrink({ sources }: BatchPlan): boolean {
  const isLong = ({ offset, until = offset }: PlannedRange) => until - offset > 1
  return sources.every(({ blocks }) => !blocks) && sources.some(({ partitions }) => partitions.some(isLong))
}

/** It takes a new id, since the old one means the old ranges. */
function quartered(plan: BatchPlan): BatchPlan {
  const sources = mapRanges(plan.sources, (range) => {
    const { offset, until = offset, pieces = 1 } = range
    if (until - offset <= 1) return range
    const size = Math.ceil((until - offset) / 4)
    return {
      ...range,
      until: offset + size,
      pieces: Math.min(pieces, size),
      plannedFrom: undefined,
      plannedUntil: undefined,
      isBehind: true,
      isEnded: undefined,
    }
  })
  return { ...plan, id: plan.id + 1, attempt: 0, sources }
}

function keepsCrashing(last: MillraceError): MillraceError {
  const message = `One batch has cost an executor ${MAX_CRASHES} times, and no single record does. ${last.message} Look in the executors' logs, and at their memory limit.`
  return new MillraceError('ExecutorsKeepFailing', message)
}
