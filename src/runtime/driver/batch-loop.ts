import { isRetriable, MillraceError } from '../../common/errors.ts'
import type { Logger } from '../../common/log.ts'
import { backoff, pause, settlesWithin } from '../../common/time.ts'
import type { JobPosition, Plan } from '../checkpoint/record.ts'
import type { LoadedJob } from '../job/load.ts'
import type { BatchClock } from './clock.ts'
import type { ExecutorPool } from './executor-pool.ts'
import type { Ledger } from './ledger.ts'
import { lagOf, type Offsets, rangesOf, withPlan } from './plan.ts'
import type { Progress } from './progress.ts'
import type { Planner } from './rate/planner.ts'
import type { RemoteExecutor } from './remote-executor.ts'
import type { Scheduler } from './scheduler.ts'
import type { Sources, Survey } from './sources/sources.ts'

export interface LoopParts {
  job: LoadedJob
  ledger: Ledger
  sources: Sources
  planner: Planner
  clock: BatchClock
  pool: ExecutorPool
  scheduler: Scheduler
  progress: Progress
  log: Logger
  stop: AbortSignal
  untilCaughtUp: boolean
  /** The first batch waits a moment for this many, so that it is spread over them. */
  expectedExecutors: number
}

/** A finished batch waits this long at most for the next plan, so that one write can store both. */
const COMMIT_DELAY_MS = 1000
const SLOW_SURVEY_MS = 250
/** How often a blocked job looks again, whatever its interval. */
const BLOCKED_POLL_MS = 1000
const STARTUP_WAIT_MS = 5000
/** A batch that loses an executor this often is taken for the cause. */
const MAX_EXECUTOR_LOSSES = 10

/** The batch protocol, with its steps numbered as in docs/architecture.md. */
export class BatchLoop {
  readonly #parts: LoopParts
  #ends: Offsets = new Map()

  constructor(parts: LoopParts) {
    this.#parts = parts
  }

  /** Returns, with everything committed that has run, at `stop`, once caught up, or at the end of a bounded job. */
  async run(): Promise<'Stopped' | 'Completed'> {
    const { ledger, pool, sources, stop, untilCaughtUp, expectedExecutors } = this.#parts
    const isIdle = () => ledger.position.plan === undefined
    const hasEnded = () => isIdle() && sources.haveEnded(ledger.position)
    // Start offsets are stored before anything else, so that `latest` keeps its meaning while executors start.
    if (isIdle()) await ledger.store((await this.#survey()).position)
    if (!hasEnded()) await pool.awaitExecutors(expectedExecutors, STARTUP_WAIT_MS, stop)
    if (ledger.position.plan !== undefined) await this.#resume(ledger.position.plan)
    while (!hasEnded() && (await this.#nextTick())) {
      await this.#batch()
      if (untilCaughtUp && isIdle() && sources.hasCaughtUp(ledger.position)) break
    }
    await ledger.store()
    return hasEnded() ? 'Completed' : 'Stopped'
  }

  async #batch(): Promise<void> {
    const { job, ledger, planner, clock, pool, scheduler, progress, stop } = this.#parts
    const { position, ends, isReadable } = await this.#survey()
    const hasExecutors = this.#hasExecutors()
    if (!hasExecutors || !isReadable || stop.aborted) {
      await ledger.store(position)
      return isReadable ? pool.awaitExecutors(1, BLOCKED_POLL_MS, stop) : pause(BLOCKED_POLL_MS, stop)
    }
    progress.enter('Running')
    const time = clock.tick()

    // 1. Plan. The same write is 3, the commit, of the batch before.
    const slots = pool.available.reduce((total, { cores }) => total + cores, 0)
    const cuts = await planner.cuts(position, ends, slots)
    if (cuts.size === 0) {
      await ledger.store(position)
      await scheduler.attempt(
        { id: position.batch.id + 1, time, attempt: 0 },
        rangesOf(position, job.program.sources),
        pool.available,
      )
      return
    }
    // 2. Run, until one attempt gets through.
    await this.#complete(withPlan(position, cuts, { time, codeHash: job.identity.codeHash }))
  }

  /** Runs the plan that the driver before left in flight, with the same id, time and ranges. */
  async #resume(plan: Plan): Promise<void> {
    const { job, ledger, sources, log } = this.#parts
    const { codeHash } = job.identity
    log.info({ batch: plan.id, newCode: codeHash !== plan.codeHash }, 'Running the batch that was in flight again')
    await this.#complete({ ...sources.adopt(ledger.position), plan: { ...plan, codeHash } })
  }

  /** A stop lets the attempt under way finish, but starts no other: the plan stays stored for the next driver. */
  async #complete(planned: JobPosition): Promise<void> {
    const { pool, sources, progress, stop } = this.#parts
    let position = planned
    for (let failures = 0, losses = 0; !stop.aborted; ) {
      if (!this.#hasExecutors()) {
        await pool.awaitExecutors(1, BLOCKED_POLL_MS, stop)
        continue
      }
      try {
        await pool.employ((executors) => this.#attempt(position, executors))
        return progress.report('batch', undefined)
      } catch (error) {
        if (!isRetriable(error)) throw error
        if (error.code === 'ExecutorLost' && ++losses === MAX_EXECUTOR_LOSSES) throw keepsLosingExecutors(error)
        progress.report('batch', error)
        position = await sources.recheck(position)
        position = { ...position, plan: { ...position.plan!, attempt: position.plan!.attempt + 1 } }
        await pause(backoff(++failures, 50, 2000), stop)
      }
    }
  }

  async #attempt(position: JobPosition, executors: RemoteExecutor[]): Promise<void> {
    const { job, ledger, planner, scheduler, progress, log } = this.#parts
    const plan = position.plan!
    await ledger.store(position)
    progress.enter('Running')
    const startedAt = performance.now()
    // A rerun starts late for reasons that say nothing about the rate.
    const schedulingDelayMs = plan.attempt === 0 ? Math.max(Date.now() - plan.time, 0) : 0
    const reads = await scheduler.attempt(plan, rangesOf(position, job.program.sources), executors)
    const endedAt = performance.now()
    const records = [...reads.values()].reduce((total, read) => total + read.records, 0)
    ledger.finish(records)
    planner.learn(reads, { endedAt, processingMs: endedAt - startedAt, schedulingDelayMs })
    progress.report('rate', planner.problem, false)
    progress.count({ lag: lagOf(ledger.position, this.#ends) })
    log.debug({ batch: plan.id, records, ms: Math.round(endedAt - startedAt) }, 'Ran a batch')
  }

  /** False if the job should stop instead. */
  async #nextTick(): Promise<boolean> {
    const { ledger, clock, stop } = this.#parts
    if (clock.delayMs() > COMMIT_DELAY_MS) await ledger.store()
    await pause(clock.delayMs(), stop)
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
    this.#ends = survey.ends
    progress.report('sources', survey.problem, !survey.isReadable)
    progress.count({ lag: lagOf(survey.position, survey.ends) })
    return survey
  }

  #hasExecutors(): boolean {
    const { pool, progress, stop } = this.#parts
    const hasSome = pool.available.length > 0
    if (!stop.aborted) progress.report('executors', hasSome ? undefined : pool.whyNone())
    return hasSome
  }
}

function keepsLosingExecutors(last: MillraceError): MillraceError {
  const message = `One batch has lost an executor ${MAX_EXECUTOR_LOSSES} times. ${last.message} Look in the executors' logs, and at their memory limit.`
  return new MillraceError('ExecutorsKeepFailing', message)
}
