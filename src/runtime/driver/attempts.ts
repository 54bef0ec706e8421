import { isRetriable, MillraceError } from '../../common/errors.ts'
import type { Logger } from '../../common/log.ts'
import { backoff, pause } from '../../common/time.ts'
import type { JobPosition } from '../checkpoint/record.ts'
import type { StateSummary } from '../state/messages.ts'
import type { Executor } from './assignment.ts'
import type { ExecutorPool } from './executor-pool.ts'
import type { Ledger } from './ledger.ts'
import type { Progress } from './progress.ts'
import type { Planner } from './rate/planner.ts'
import type { Scheduler } from './scheduler.ts'
import type { Sources } from './sources/sources.ts'

export interface AttemptParts {
  ledger: Ledger
  sources: Sources
  planner: Planner
  pool: ExecutorPool
  scheduler: Scheduler
  progress: Progress
  log: Logger
  stop: AbortSignal
}

/** How often a blocked job looks again, whatever its interval. */
export const BLOCKED_POLL_MS = 1000
/** A batch that loses an executor this often is taken for the cause. */
const MAX_EXECUTOR_LOSSES = 10
/** State that does not fit may only be waiting for an executor that is starting. */
const MORE_EXECUTORS_WAIT_MS = 10_000
const STATE_WARNING_SHARE = 0.8

/** Takes one plan through as many attempts as it needs. */
export class Attempts {
  readonly #parts: AttemptParts

  constructor(parts: AttemptParts) {
    this.#parts = parts
  }

  hasExecutors(): boolean {
    const { pool, progress, stop } = this.#parts
    const hasSome = pool.available.length > 0
    if (!stop.aborted) progress.report('executors', hasSome ? undefined : pool.whyNone())
    return hasSome
  }

  /**
   * A plan that is not `durable` is a tick at which nothing is expected to happen, and is committed only if something does.
   * A stop lets the attempt under way finish, but starts no other: the plan stays stored for the next driver.
   */
  async complete(planned: JobPosition, durable: boolean): Promise<void> {
    const { pool, sources, progress, stop } = this.#parts
    let position = planned
    for (let failures = 0, losses = 0; !stop.aborted; ) {
      if (!this.hasExecutors()) {
        await pool.awaitExecutors(1, BLOCKED_POLL_MS, stop)
        continue
      }
      const executors = pool.available.length
      try {
        await pool.employ((employed) => this.#attempt(position, durable, employed))
        return progress.report('batch', undefined)
      } catch (error) {
        if (!isRetriable(error) && !(await this.#hasMoreRoom(error, executors))) throw error
        const failure = error as MillraceError
        if (failure.code === 'ExecutorLost' && ++losses === MAX_EXECUTOR_LOSSES) throw keepsLosingExecutors(failure)
        progress.report('batch', failure)
        position = await sources.recheck(position)
        position = { ...position, plan: { ...position.plan!, attempt: position.plan!.attempt + 1 } }
        await pause(backoff(++failures, 50, 2000), stop)
      }
    }
  }

  async #attempt(position: JobPosition, durable: boolean, executors: Executor[]): Promise<void> {
    const { ledger, planner, scheduler, progress, log } = this.#parts
    const plan = position.plan!
    // 1. Plan. The same write is 5, the commit, of the batch before.
    await ledger.store(durable ? position : ledger.position)
    progress.enter('Running')
    const startedAt = performance.now()
    // A rerun starts late for reasons that say nothing about the rate.
    const schedulingDelayMs = plan.attempt === 0 ? Math.max(Date.now() - plan.time, 0) : 0
    const outcome = await scheduler.attempt(position, executors)
    const groups = outcome.state.reduce((total, { restored }) => total + restored, 0)
    if (groups > 0) log.info({ groups }, 'Restored key groups from the state log')
    if (outcome.state.length > 0) progress.report('memory', nearLimit(outcome.state), false)
    if (!durable && !outcome.isChanged) return
    const endedAt = performance.now()
    const records = [...outcome.reads.values()].reduce((total, read) => total + read.records, 0)
    ledger.advance(outcome.position, records)
    planner.learn(outcome.reads, { endedAt, processingMs: endedAt - startedAt, schedulingDelayMs })
    progress.report('rate', planner.problem, false)

    log.debug({ batch: plan.id, records, ms: Math.round(endedAt - startedAt) }, 'Ran a batch')
  }

  async #hasMoreRoom(error: unknown, executors: number): Promise<boolean> {
    const { pool, stop } = this.#parts
    if (!(error instanceof MillraceError) || error.code !== 'StateTooLarge') return false
    await pool.awaitExecutors(executors + 1, MORE_EXECUTORS_WAIT_MS, stop)
    return pool.available.length > executors
  }
}

function nearLimit(summaries: readonly StateSummary[]): MillraceError | undefined {
  const full = summaries.find(({ bytes, maxBytes }) => bytes > maxBytes * STATE_WARNING_SHARE)
  const message = `The state of one core is above ${STATE_WARNING_SHARE * 100}% of its limit of ${Math.round((full?.maxBytes ?? 0) / 2 ** 20)} MiB. Add executors or memory, or keep less.`
  return full && new MillraceError('StateNearLimit', message)
}

function keepsLosingExecutors(last: MillraceError): MillraceError {
  const message = `One batch has lost an executor ${MAX_EXECUTOR_LOSSES} times. ${last.message} Look in the executors' logs, and at their memory limit.`
  return new MillraceError('ExecutorsKeepFailing', message)
}
