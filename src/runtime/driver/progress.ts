import { type Failure, type MillraceError, toFailure } from '../../common/errors.ts'
import type { Logger } from '../../common/log.ts'
import { retryUntilStopped } from '../../common/retry.ts'
import type { JobProgress } from '../../spec/status.ts'
import type { Committed } from '../core/plan.ts'
import { Warnings } from '../core/warnings.ts'
import { badShareProblemOf } from './bad-records.ts'

/** In order of precedence, when several areas have a problem at once. */
const AREAS = [
  'store',
  'tokens',
  'sources',
  'state',
  'batch',
  'output',
  'executors',
  'memory',
  'records',
  'savepoints',
  'slides',
  'lookups',
  'group',
  'rate',
  'placement',
] as const
const ORDER = ['Starting', 'Running', 'Stopping', 'Stopped', 'Completed', 'Failed']
const MAX_MESSAGE_LENGTH = 2000

type Area = (typeof AREAS)[number]
type Counters = Omit<JobProgress, 'revision' | 'pod' | 'state' | 'reason' | 'message'>

/** The driver's state as people see it. A problem is logged when it appears and when it ends, not while it lasts. */
export class Progress {
  /** Told of each problem when it appears, and of the failure that ends the job. */
  onProblem: (problem: Failure) => void = () => {}
  /** Logs a message and adds it to the status, once however often it is given. */
  readonly warn = new Warnings((message) => {
    this.#log.warn(message)
    this.count({ warnings: [...(this.#counters.warnings ?? []), message] })
  }).warn
  readonly #revision: string
  readonly #log: Logger
  readonly #listener: (progress: JobProgress) => void
  readonly #problems = new Map<Area, { error: MillraceError; blocks: boolean }>()
  #counters: Counters = { executors: 0, batchId: 0, batches: 0, records: 0, lag: 0, rate: 0, load: 0, partitions: 0 }
  #state: Pick<JobProgress, 'state' | 'reason' | 'message'> = { state: 'Starting' }

  constructor(revision: string, log: Logger, listener: (progress: JobProgress) => void = () => {}) {
    this.#revision = revision
    this.#log = log
    this.#listener = listener
  }

  get current(): JobProgress {
    const base = { revision: this.#revision, ...this.#state, ...this.#counters }
    if (base.state === 'Stopping') return base
    if (base.state !== 'Starting' && base.state !== 'Running') return { ...base, executors: 0, rate: 0, load: 0 }
    const problems = AREAS.flatMap((area) => this.#problems.get(area) ?? [])
    const problem = problems.find(({ blocks }) => blocks) ?? problems[0]
    if (problem === undefined) return base
    const { code, message } = problem.error
    return {
      ...base,
      ...(problem.blocks && { state: 'Blocked' }),
      reason: code,
      message: message.slice(0, MAX_MESSAGE_LENGTH),
    }
  }

  count(counters: Partial<Counters>): void {
    this.#counters = { ...this.#counters, ...counters }
    this.#listener(this.current)
  }

  /** `records` are those of the batch that has just been committed, if one has. */
  noteCommitted(committed: Committed, records: number | undefined): void {
    const { batch, sources, counters, resets } = committed
    const lost = sources.flatMap((source) => source.lost ?? [])
    this.report('records', badShareProblemOf(committed), false)
    this.count({
      batchId: batch.id,
      batches: this.#counters.batches + Number(records !== undefined),
      records: this.#counters.records + (records ?? 0),
      lost:
        lost.length === 0
          ? undefined
          : lost.reduce((a, b) => ({ gaps: a.gaps + b.gaps, offsets: a.offsets + b.offsets })),
      counters: counters && Object.fromEntries(counters),
      reset: resets?.at(-1),
    })
  }

  /** Calls `work` until no transient fault keeps it from ending, and shows such a fault meanwhile. False if stopped first. */
  async retrying(area: Area, stop: AbortSignal, work: () => Promise<unknown>): Promise<boolean> {
    // A new topic takes a moment to get its leaders.
    const onFailure = (error: unknown, failures: number) => failures > 4 && this.report(area, error as MillraceError)
    const hasEnded = await retryUntilStopped(work, { signal: stop, onFailure })
    if (hasEnded) this.report(area, undefined)
    return hasEnded
  }

  /** `blocks` is false where the job goes on with the rest of its work. */
  report(area: Area, error: MillraceError | undefined, blocks = true): void {
    const before = this.#problems.get(area)?.error
    if (error === undefined && before === undefined) return
    if (error) this.#problems.set(area, { error, blocks })
    else this.#problems.delete(area)
    if (error === undefined) this.#log.info({ reason: before?.code }, 'The problem has passed')
    else if (error.message !== before?.message) {
      this.#log.warn({ reason: error.code }, error.message)
      // Every job starts without executors, so that does not belong among its recent errors.
      if (error.code !== 'NoExecutors' || this.#state.state !== 'Starting') this.onProblem(error)
    }
    this.#listener(this.current)
  }

  enter(state: 'Running' | 'Stopping' | 'Stopped' | 'Completed'): void {
    const now = this.#state.state
    // States only move on: a last batch does not undo Stopping, and a signal does not undo an end.
    if (ORDER.indexOf(state) <= ORDER.indexOf(now)) return
    this.#state = { state }
    this.#listener(this.current)
  }

  fail(error: unknown): void {
    const { code, message } = toFailure(error)
    // The status is now the other driver's to write.
    if (code === 'Fenced') return
    this.onProblem(toFailure(error))
    this.#state = { state: 'Failed', reason: code, message: message.slice(0, MAX_MESSAGE_LENGTH) }
    this.#listener(this.current)
  }
}
