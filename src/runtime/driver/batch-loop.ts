import { isRetriable } from '../../common/errors.ts'
import { backoff, pause, settlesWithin } from '../../common/time.ts'
import type { Plan, Position } from '../checkpoint/record.ts'
import type { LoadedJob } from '../job/load.ts'
import { type AttemptParts, Attempts, BLOCKED_POLL_MS } from './attempts.ts'
import type { BatchClock } from './clock.ts'
import { adoptPlan, catchUpWithMarkers, planCodeOf } from './delivery/adoption.ts'
import { type Cut, lagOf, markBehind, plannedEnds, withPlan } from './plan.ts'
import type { Reset } from './reset/reset.ts'
import type { Survey } from './sources/sources.ts'
import type { StateKeeper } from './state/keeper.ts'
import { hasOpenEventWindows, hasRipeTimer, nextSlideWithData, willFire, windowReachMs } from './state/timers.ts'
import { eventTimeOf } from './state/watermark.ts'

export interface LoopParts extends AttemptParts {
  job: LoadedJob
  clock: BatchClock
  stateKeeper: StateKeeper
  acceptRepeatOfBatch: number | undefined
  reset: Reset | undefined
  untilCaughtUp: boolean
  /** The first batch waits a moment for this many, so that it is spread over them. */
  expectedExecutors: number
}

/** A finished batch waits this long at most for the next plan, so that one write can store both. */
const COMMIT_DELAY_MS = 1000
const SLOW_SURVEY_MS = 250
/** Between the ticks of a long interval, Kafka is looked at this often, so that faults and lag show. */
const WATCH_MS = 4000
const STARTUP_WAIT_MS = 5000

/** Decides which batches to run, and when. */
export class BatchLoop {
  readonly #parts: LoopParts
  readonly #attempts: Attempts
  readonly #reachMs: number
  #seen: Pick<Survey, 'ends' | 'isWhole'> = { ends: new Map(), isWhole: false }

  constructor(parts: LoopParts) {
    this.#parts = parts
    this.#attempts = new Attempts(parts)
    this.#reachMs = windowReachMs(parts.job.program)
  }

  /** How far each partition could be read when Kafka was last asked. */
  get ends(): Survey['ends'] {
    return this.#seen.ends
  }

  /** Returns, with everything committed that has run, at `stop`, once caught up, or at the end of a bounded job. */
  async run(): Promise<'Stopped' | 'Completed'> {
    const { ledger, sources, untilCaughtUp } = this.#parts
    const isIdle = () => ledger.position.plan === undefined
    const hasEnded = () => isIdle() && sources.haveEnded(ledger.position)
    if (!(await this.#start(hasEnded))) return 'Stopped'
    // The reset had to wait for the batch that was in flight.
    if (this.#parts.reset?.isDue(ledger.position) && isIdle() && !(await this.#start(hasEnded))) return 'Stopped'
    while (!hasEnded() && (await this.#nextTick())) {
      await this.#tick()
      if (untilCaughtUp && isIdle() && sources.hasCaughtUp(ledger.position)) break
    }
    const isCompleted = hasEnded() && (await this.#emptyWindows())
    await ledger.store()
    return isCompleted ? 'Completed' : 'Stopped'
  }

  /** Takes over from the driver before. False if stopped first. */
  async #start(hasEnded: () => boolean): Promise<boolean> {
    const { ledger, pool, stateKeeper, reset, log, stop, expectedExecutors } = this.#parts
    if (!(await this.#persevere('sources', () => this.#parts.sources.open()))) return false
    // It comes first, since the stored offsets may be ones that fail the job.
    if (reset?.isDue(ledger.position)) {
      await ledger.store()
      if (!(await this.#persevere('sources', async () => ledger.store(await reset.apply(ledger.position)))))
        return false
      if (!reset.isDue(ledger.position)) log.info({ token: ledger.position.resets?.at(-1) }, 'Reset the offsets')
    }
    // Start offsets are stored before anything else, so that `latest` keeps its meaning while executors start.
    if (ledger.position.plan === undefined) await this.#survey().then(() => ledger.store())
    // Code that may not take the batch over must be refused before it drops any state.
    if (!(await this.#persevere('batch', () => this.#takeOver()))) return false
    if (!(await this.#persevere('state', async () => ledger.store(await stateKeeper.open(ledger.position)))))
      return false
    if (!hasEnded()) await pool.awaitExecutors(expectedExecutors, STARTUP_WAIT_MS, stop)
    if (ledger.position.plan !== undefined) await this.#resume(ledger.position.plan)
    return true
  }

  async #tick(): Promise<void> {
    const { ledger, planner, clock, pool, stop } = this.#parts
    const { ends, isReadable } = await this.#survey()
    const hasExecutors = this.#attempts.hasExecutors()
    if (!hasExecutors || !isReadable || stop.aborted) {
      await ledger.store()
      return isReadable ? pool.awaitExecutors(1, BLOCKED_POLL_MS, stop) : pause(BLOCKED_POLL_MS, stop)
    }
    const time = clock.tick()
    if (!(await this.#runSlidesBefore(time))) return
    const slots = pool.available.reduce((total, { cores }) => total + cores, 0)
    await this.#batch({ time }, await planner.cuts(ledger.position, ends, Math.max(slots, 1)))
  }

  /** Without `cuts`, it reads nothing. */
  async #batch(plan: Pick<Plan, 'time' | 'isFinal'>, cuts?: Map<Position, Cut>): Promise<void> {
    const {
      job: { program, identity },
      ledger,
      sources,
      delivery,
    } = this.#parts
    let planned = withPlan(ledger.position, cuts ?? new Map(), {
      ...plan,
      ...planCodeOf({ codeHash: identity.codeHash, delivery }),
    })
    if (cuts) planned = sources.withBlocks(planned)
    if (program.stateful.some(eventTimeOf)) planned = markBehind(planned, this.#seen)
    const hasOutput = willFire(program, planned) || delivery.writesWhenEmpty(plan.time)
    const hasInput = Boolean(cuts?.size) || planned.sources.some(({ blocks }) => blocks)
    await this.#attempts.complete(planned, hasInput || plan.isFinal === true || hasOutput)
    this.#count()
  }

  #count(): void {
    const { job, ledger, meter, progress } = this.#parts
    const { position } = ledger
    const { ends, isWhole } = this.#seen
    const lag = lagOf(position, ends)
    meter.noteWork(
      lag > 0 || !isWhole || position.plan !== undefined || hasRipeTimer(job.program, position, Date.now()),
    )
    progress.count({ lag, partitions: ends.values().reduce((total, { size }) => total + size, 0), ...meter.pace })
  }

  /** Runs, as empty batches, the skipped ticks at which a window holds data. False if stopped first. */
  async #runSlidesBefore(time: number): Promise<boolean> {
    const { job, ledger, stop } = this.#parts
    const until = Math.min(time, ledger.position.batch.time + this.#reachMs + 1)
    for (
      let slide = nextSlideWithData(job.program, ledger.position);
      slide < until;
      slide = nextSlideWithData(job.program, ledger.position)
    ) {
      if (stop.aborted) return false
      await this.#batch({ time: slide })
    }
    return ledger.position.plan === undefined
  }

  /** No more records will come, so what is still in windows fires now. False if stopped first. */
  async #emptyWindows(): Promise<boolean> {
    const { job, ledger, clock } = this.#parts
    if (hasOpenEventWindows(job.program, ledger.position)) {
      const time = clock.tick()
      if (await this.#runSlidesBefore(time)) await this.#batch({ time, isFinal: true })
    }
    return !hasOpenEventWindows(job.program, ledger.position) && (await this.#runSlidesBefore(Infinity))
  }

  async #takeOver(): Promise<void> {
    const { job, ledger, delivery, acceptRepeatOfBatch } = this.#parts
    const options = { delivery, codeHash: job.identity.codeHash, acceptRepeatOfBatch }
    const position = await catchUpWithMarkers(ledger.position, options)
    ledger.advance(position.plan ? await adoptPlan(position, options) : position)
  }

  /** Runs the plan that the driver before left in flight, with the same time and ranges. */
  async #resume(plan: Plan): Promise<void> {
    const { ledger, sources, log } = this.#parts
    log.info({ batch: plan.id }, 'Running the batch that was in flight again')
    this.#seen = { ends: plannedEnds(ledger.position), isWhole: false }
    this.#count()
    await this.#attempts.complete(sources.adopt(ledger.position), true)
  }

  /** Calls `action` until no fault that may pass keeps it from ending. False if stopped first. */
  async #persevere(part: 'sources' | 'state' | 'batch', action: () => Promise<unknown>): Promise<boolean> {
    const { progress, stop } = this.#parts
    for (let failures = 0; !stop.aborted; await pause(backoff(++failures, 50, 3000), stop)) {
      try {
        await action()
        progress.report(part, undefined)
        return true
      } catch (error) {
        if (!isRetriable(error)) throw error
        // A new topic takes a moment to get its leaders.
        if (failures > 3) progress.report(part, error)
      }
    }
    return false
  }

  /** False if the job should stop instead. */
  async #nextTick(): Promise<boolean> {
    const { ledger, clock, progress, stop } = this.#parts
    const dueAt = performance.now() + clock.delayMs()
    if (clock.delayMs() > COMMIT_DELAY_MS) await ledger.store()
    while (dueAt - performance.now() > WATCH_MS + COMMIT_DELAY_MS) {
      if (this.#attempts.hasExecutors()) progress.enter('Running')
      await pause(WATCH_MS, stop)
      if (stop.aborted) return false
      await this.#survey().then(() => ledger.store())
    }
    await pause(Math.min(clock.delayMs(), Math.ceil(dueAt - performance.now())), stop)
    return !stop.aborted
  }

  /** Neither a slow Kafka nor a fault in it holds up the commit of the batch before. */
  async #survey(): Promise<Survey> {
    const { ledger, sources, progress } = this.#parts
    const surveying = sources.survey(ledger.position)
    if (!(await settlesWithin(surveying, SLOW_SURVEY_MS))) await ledger.store()
    const survey = await surveying.catch(async (error: unknown) => {
      await ledger.store()
      throw error
    })
    this.#seen = survey
    ledger.advance(survey.position)
    progress.report('sources', survey.problem, !survey.isReadable)
    this.#count()
    return survey
  }
}
