import { toFailure } from '../../../common/errors.ts'
import type { Page } from '../../../common/http.ts'
import type { Logger } from '../../../common/log.ts'
import type { BatchDetail, BatchSummary, PartitionRow, Snapshot } from '../../../dashboard/model.ts'
import type { JobSettings } from '../../../spec/settings.ts'
import type { JobProgress } from '../../../spec/status.ts'
import type { BatchPlan, Committed } from '../../core/plan.ts'
import { BAD_RECORDS } from '../../core/skip-list.ts'
import type { LoadedJob } from '../../graph/load.ts'
import type { Samples } from '../../rpc/messages.ts'
import { BadRecordsFound } from '../bad-records.ts'
import type { Progress } from '../progress.ts'
import type { Outcome } from '../scheduler.ts'
import { diskShareOf } from '../state/attempt.ts'
import { logBytesOf } from '../state/snapshots.ts'
import { Facts } from './facts.ts'
import { History } from './history.ts'
import { GuardedListener } from './listener.ts'
import { Metrics } from './metrics.ts'
import { type Inside, partitionsOf } from './partitions.ts'
import { withoutRecordContent } from './record-content.ts'
import { Trace } from './trace.ts'

const SHOWN_BATCHES = 50
const SHOWN_PARTITIONS = 1000

/** Watches a driver, for the dashboard, the metrics and the module's listener. It changes nothing. */
export class Observer {
  /** Set once the driver holds the checkpoint. */
  inside: Inside | undefined
  readonly #identity: Snapshot['job']
  readonly #progress: Progress
  readonly #history = new History()
  readonly #metrics = new Metrics()
  readonly #facts = new Facts(() => this.inside)
  #loaded: { job: LoadedJob; settings: JobSettings; listener: GuardedListener } | undefined
  #timer: NodeJS.Timeout | undefined
  #current: Trace | undefined
  #uncommitted: Trace[] = []
  #fullestCore: Snapshot['state']['fullestCore']
  #badAtStart: number | undefined

  constructor({ namespace, name, revision }: Omit<Snapshot['job'], 'startedAt'>, progress: Progress) {
    this.#identity = { namespace, name, revision, startedAt: Date.now() }
    this.#progress = progress
    progress.onProblem = ({ code, message }) => this.#history.addError(code, message, Date.now())
  }

  load(job: LoadedJob, settings: JobSettings, log: Logger): void {
    this.#loaded = { job, settings, listener: new GuardedListener(job.listener, log) }
    this.#facts.load(job.program)
    const addPoint = () => {
      this.#facts.look(this.#current)
      this.#history.addPoint(Date.now(), { ...this.#facts.figures(this.#current), rate: this.#progress.current.rate })
    }
    this.#timer = setInterval(addPoint, Math.min(Math.max(settings.batchIntervalMs / 2, 1000), 5000)).unref()
  }

  async close(): Promise<void> {
    clearInterval(this.#timer)
    await this.#loaded?.listener.drain()
  }

  /** Runs one attempt. A tick that is not `isStored` is listed only if something happens in it. */
  async watch(plan: BatchPlan, isStored: boolean, attempt: (trace?: Trace) => Promise<Outcome>): Promise<Outcome> {
    // A rerun starts late for reasons that say nothing about the rate.
    const schedulingDelayMs = plan.attempt === 0 ? Math.max(Date.now() - plan.time, 0) : 0
    const start = { id: plan.id, time: plan.time, attempt: plan.attempt, schedulingDelayMs }
    const { job, listener } = this.#loaded!
    const trace = (this.#current = new Trace(job.program, listener.hooks, start))
    this.#facts.noteStart(plan)
    if (isStored) this.#history.addBatch(trace.detail)
    if (start.attempt > 0) this.#metrics.noteRetry()
    try {
      const outcome = await attempt(trace)
      trace.complete(outcome.reads.values())
      this.#facts.noteEnd(plan, trace, outcome.committed)
      this.#noteOutcome(trace, outcome, isStored)
      return outcome
    } catch (error) {
      const { message } = error instanceof BadRecordsFound ? { message: error.first.error } : toFailure(error)
      trace.detail.error = withoutRecordContent(message)
      if (error instanceof BadRecordsFound) this.#history.addError('BadRecord', message, Date.now())
      trace.fail(error as Error)
      throw error
    } finally {
      this.#current = undefined
    }
  }

  noteSamples(samples: Samples): void {
    this.#facts.noteSamples(samples, this.#current)
  }

  onStored({ batch, counters }: Committed): void {
    this.#badAtStart ??= new Map(counters).get(BAD_RECORDS) ?? 0
    const { done = [], open = [] } = Object.groupBy(this.#uncommitted, (trace) =>
      trace.batch.id <= batch.id ? 'done' : 'open',
    )
    this.#uncommitted = open
    for (const trace of done) trace.commit()
  }

  get status(): JobProgress {
    const progress = this.#progress.current
    return { ...progress, message: progress.message && withoutRecordContent(progress.message) }
  }

  get partitions(): PartitionRow[] {
    return this.inside ? partitionsOf(this.inside, this.#facts.ends) : []
  }

  batch(id: number): BatchDetail | undefined {
    const batch = this.#history.batches.find((each) => each.id === id)
    const sizeOf = ({ fromOffset, untilOffset }: BatchDetail['ranges'][number]) => untilOffset - fromOffset
    return batch && { ...this.#withElapsed(batch), ranges: batch.ranges.toSorted((a, b) => sizeOf(b) - sizeOf(a)) }
  }

  snapshot(partitions = this.partitions): Snapshot {
    const progress = this.status
    const { rate, load, records, batchId, localPercent, counters = {}, savepoints = [] } = progress
    const held = Map.groupBy(partitions, ({ executor }) => executor)
    const { series, errors, batches } = this.#history
    const judged = this.#facts.judge(progress, this.#current)
    const { arrivalRate, lag: unread } = this.#facts.figures(this.#current)
    const lag = unread === undefined ? undefined : partitions.reduce((total, each) => total + (each.lag ?? 0), 0)
    return {
      time: Date.now(),
      job: { ...this.#identity, batchIntervalMs: this.#loaded?.settings.batchIntervalMs },
      ...judged,
      figures: { rate, arrivalRate, lag, load, records, batchId, localPercent },
      series,
      batches: batches.slice(0, SHOWN_BATCHES).map((batch) => summaryOf(this.#withElapsed(batch))),
      partitionCount: partitions.length,
      partitions: partitions
        .toSorted((a, b) => (b.lag ?? Infinity) - (a.lag ?? Infinity) || 0)
        .slice(0, SHOWN_PARTITIONS),
      executors: (this.inside?.pool.available ?? []).map(({ id, node, cores }) => ({
        id,
        node: node?.name,
        cores,
        partitions: held.get(id)?.length ?? 0,
      })),
      state: this.#state(),
      counters: Object.entries(counters).filter(([name]) => name !== BAD_RECORDS),
      badRecords: this.inside?.checkpoints.stored.committed.badRecords ?? [],
      // A savepoint's URL and token are settings, which the page does not show.
      savepoints: savepoints.map(({ time, batchId: id, bytes }) => ({ time: Date.parse(time), batchId: id, bytes })),
      errors,
    }
  }

  metrics(): Promise<Page> {
    const [progress, partitions] = [this.status, this.partitions]
    const bad = (progress.counters?.[BAD_RECORDS] ?? 0) - (this.#badAtStart ?? 0)
    const badRecords = this.#loaded?.settings.onRecordError.topic
      ? { skipped: 0, deadLettered: bad }
      : { skipped: bad, deadLettered: 0 }
    return this.#metrics.page({ progress, partitions, badRecords, snapshot: this.snapshot(partitions) })
  }

  #noteOutcome(trace: Trace, { state, isChanged }: Outcome, isStored: boolean): void {
    const fullest = state.toSorted((a, b) => b.bytes - a.bytes)[0]
    if (fullest)
      this.#fullestCore = {
        bytes: fullest.bytes,
        maxBytes: fullest.maxBytes,
        diskShare: Math.max(...state.map(diskShareOf)),
      }
    this.#history.addTiming(trace.detail)
    if (!isStored && !isChanged) return
    if (!isStored) this.#history.addBatch(trace.detail)
    this.#metrics.noteBatch(trace.detail)
    this.#uncommitted.push(trace)
  }

  #withElapsed(batch: BatchDetail): BatchDetail {
    return batch === this.#current?.detail
      ? { ...batch, processingMs: Math.round(performance.now() - this.#current.startedAt) }
      : batch
  }

  #state(): Snapshot['state'] {
    const { operators = [], shards } = this.inside?.checkpoints.stored.committed.state ?? {}
    return {
      operators: operators.map(({ name, kind, keys, bytes, watermark }) => ({ name, kind, keys, bytes, watermark })),
      logBytes: logBytesOf(shards),
      fullestCore: this.#fullestCore,
    }
  }
}

function summaryOf(batch: BatchDetail): BatchSummary {
  const { id, time, attempt, state, records, bytes, schedulingDelayMs, processingMs, stateMs } = batch
  return { id, time, attempt, state, records, bytes, schedulingDelayMs, processingMs, stateMs }
}
