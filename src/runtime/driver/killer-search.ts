import { MillraceError } from '../../common/errors.ts'
import type { Logger } from '../../common/log.ts'
import { describePartition } from '../../kafka/partitions.ts'
import { withSuspects } from '../bad-records/condemned.ts'
import { controlsFor, probesFor } from '../bad-records/search.ts'
import type { JobPosition, Plan } from '../checkpoint/record.ts'
import type { SourceRange } from '../rpc/messages.ts'
import type { ExecutorPool } from './executor-pool.ts'
import type { Ledger } from './ledger.ts'
import { rangesOf } from './plan.ts'
import { BadRecordsFound, type Scheduler } from './scheduler.ts'

/** How far each kind of crash counts toward a search. An executor may be lost for many reasons; a core dies of its work. */
export const CRASHES: Record<string, number> = { ExecutorLost: 1, CoreCrashed: 3 }
const SEARCH_AT = 3
const RESTART_WAIT_MS = 600_000

export interface SearchParts {
  ledger: Ledger
  pool: ExecutorPool
  scheduler: Scheduler
  log: Logger
  stop: AbortSignal
  isTolerant: boolean
}

/** Finds a record that kills or hangs its executor, by running ever smaller ranges with outputs and state writes off. */
export class KillerSearch {
  readonly #parts: SearchParts

  constructor(parts: SearchParts) {
    this.#parts = parts
  }

  isDue({ plan }: JobPosition): boolean {
    return (plan?.crashes ?? 0) >= SEARCH_AT
  }

  /** One level of the search. Each is stored, so a driver that restarts does not begin again. */
  async narrow(position: JobPosition): Promise<JobPosition> {
    const { ledger, log, stop, isTolerant } = this.#parts
    const plan = position.plan!
    const next = (changes: Partial<Plan>) => ({ ...position, plan: { ...plan, ...changes } })
    const ended = { crashes: undefined, suspicion: undefined }
    await ledger.store(position)
    const ranges = rangesOf(
      position,
      position.sources.map(({ name }) => name),
    )
    for (const probe of probesFor(ranges, plan.suspicion)) {
      const crash = await this.#crashIn(position, [probe])
      if (stop.aborted) return position
      if (crash === undefined) continue
      const { source, index: range, from, until } = probe
      log.warn(
        { source, topic: probe.topic, partition: probe.partition, from, until },
        'Looking for a record that costs its executor',
      )
      // A single record must do it twice, and another must not: a service that hangs does so for all.
      const isSecondTime = plan.suspicion?.from === from && plan.suspicion.until === until && until - from === 1
      if (!isSecondTime) return next({ suspicion: { source, range, from, until } })
      if (!(await this.#survivesAny(position, controlsFor(ranges, probe)))) break
      if (stop.aborted) return position
      if (isTolerant)
        return next({
          ...ended,
          condemned: withSuspects(plan.condemned, [{ source, range, offset: from, error: crash.message }]),
        })
      throw new MillraceError(
        'RecordKillsExecutor',
        `The record at ${describePartition(probe)}, offset ${from} costs its executor each time. ${crash.message} Mend the code, or set spec.onRecordError.`,
      )
    }
    return next(ended)
  }

  async #survivesAny(position: JobPosition, controls: SourceRange[][]): Promise<boolean> {
    for (const ranges of controls) if ((await this.#crashIn(position, ranges)) === undefined) return true
    return false
  }

  async #crashIn(position: JobPosition, ranges: SourceRange[]): Promise<MillraceError | undefined> {
    const { pool, scheduler, stop } = this.#parts
    for (;;) {
      await pool.awaitExecutors(1, RESTART_WAIT_MS, stop)
      if (stop.aborted) return undefined
      if (pool.available.length === 0) continue
      try {
        await pool.employ((executors) => scheduler.attempt(position, executors, { only: ranges }))
        return undefined
      } catch (error) {
        if (error instanceof BadRecordsFound) return undefined
        if (!(error instanceof MillraceError) || CRASHES[error.code] === undefined) throw error
        return error
      }
    }
  }
}
