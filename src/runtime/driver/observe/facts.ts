// Gathers what the verdict rests on. Most of it is noted twice a second at most, so that short batches stay cheap.

import type { Snapshot, Wait } from '../../../dashboard/model.ts'
import { partitionKey } from '../../../kafka/partitions.ts'
import type { JobProgress } from '../../../spec/status.ts'
import type { BatchPlan, Committed, Offsets, SourcePlan } from '../../core/plan.ts'
import { rangeKey } from '../../core/source.ts'
import type { Program } from '../../graph/program.ts'
import { FETCH_WAIT, type Samples, STATE_WAIT } from '../../rpc/messages.ts'
import { badShareOf } from '../bad-records.ts'
import { coresOf } from '../placement/assignment.ts'
import { Backlog, type ByPartition, lagIn } from './backlog.ts'
import { EventTimeWatch } from './event-time.ts'
import { JobGraph } from './graph.ts'
import type { Inside } from './partitions.ts'
import { type Spender, TimeUse } from './time-use.ts'
import type { Trace } from './trace.ts'
import { verdictOf } from './verdict.ts'

const NOTE_EVERY_MS = 500
/** The driver's loop does not ask Kafka during a batch, so `look` does once the known ends are this old. */
const STALE_MS = 1500
/** A core that has got no further for this long is not working. */
const WORKING_MS = 10_000
const SAMPLED_WAITS = new Map<number, Wait>([
  [FETCH_WAIT, 'fetch'],
  [STATE_WAIT, 'state'],
])

export class Facts {
  readonly #inside: () => Inside | undefined
  readonly #backlog = new Backlog()
  #job: { graph: JobGraph; use: TimeUse; eventTime: EventTimeWatch; intervalMs: number } | undefined
  /** After the last batch, which may not be committed yet. */
  #reached: Committed | undefined
  #peeked: { time: number; ends: Offsets } | undefined
  #isPeeking = false
  #notedAt = 0
  #workedAt = 0
  #commitMs = 0
  #msPerRecord = Infinity

  constructor(inside: () => Inside | undefined) {
    this.#inside = inside
  }

  load(program: Program): void {
    const { intervalMs } = program.graph
    this.#job = {
      graph: new JobGraph(program),
      use: new TimeUse(intervalMs),
      eventTime: new EventTimeWatch(program),
      intervalMs,
    }
  }

  /** The newest end offsets that are known. Undefined until Kafka has been asked. */
  get ends(): Offsets | undefined {
    return this.#latest?.ends
  }

  noteStart({ attempt, sources }: BatchPlan): void {
    const latest = this.#inside()?.sources.latest
    if (latest?.time === undefined || attempt > 0 || latest.time - this.#notedAt < NOTE_EVERY_MS) return
    this.#notedAt = latest.time
    const look = { time: latest.time, ends: this.#flat(latest.ends), offsets: this.#offsetsOf(sources) }
    this.#backlog.noteStart(look, this.#inside()!.planner.limit)
  }

  noteEnd(plan: BatchPlan, trace: Trace, committed: Committed): void {
    const { graph, use, eventTime } = this.#job!
    const [now, inside] = [Date.now(), this.#inside()]
    const commitMs = (inside?.checkpoints.busyMs ?? 0) + (inside?.commits.busyMs ?? 0)
    this.#reached = committed
    graph.noteItems(trace.detail.operators)
    eventTime.note(plan, committed, now)
    // Ticks without records would drown the picture of those that have some.
    if (trace.detail.records > 0) {
      this.#msPerRecord = trace.detail.processingMs / trace.detail.records
      const cores = inside ? coresOf(inside.pool.available) : 1
      for (const [stage, tasks] of trace.tasks) use.noteStage(stage, tasks, cores)
      for (const [spender, ms] of trace.waits) use.add(spender, ms, now)
      use.add('commit', commitMs - this.#commitMs, now)
    }
    this.#commitMs = commitMs
  }

  noteSamples({ times, isWorking }: Samples, running: Trace | undefined): void {
    const now = Date.now()
    if (isWorking) this.#workedAt = now
    for (const [step, ms] of running ? times : [])
      this.#job!.use.add(SAMPLED_WAITS.get(step) ?? step, ms / Math.max(running!.openTasks, 1), now)
  }

  /** Notes the newest ends, and asks Kafka for newer ones if a long batch keeps the driver from doing that. */
  look(running: Trace | undefined): void {
    const [inside, latest] = [this.#inside(), this.#latest]
    if (inside === undefined) return
    if (latest && latest.time > (this.#backlog.latest?.time ?? 0))
      this.#backlog.noteEnds(latest.time, this.#flat(latest.ends))
    if (this.#isPeeking || !running || Date.now() - (latest?.time ?? 0) < STALE_MS) return
    this.#isPeeking = true
    const time = Date.now()
    // If Kafka does not answer, the ends are unknown until it does.
    const unanswered = setTimeout(() => (this.#peeked = { time, ends: new Map() }), WORKING_MS).unref()
    void inside.sources
      .peek(inside.checkpoints.stored.committed)
      .then((ends) => (this.#peeked = { time, ends }))
      .finally(() => {
        clearTimeout(unanswered)
        this.#isPeeking = false
        this.look(undefined)
      })
  }

  /**
   * The lag leaves out a running batch that should end in time. Otherwise the lag of a job that keeps up would be a
   * sawtooth.
   */
  figures(running: Trace | undefined): { arrivalRate: number | undefined; lag: number | undefined } {
    const [{ arrivalRate, latest }, offsets] = [this.#backlog, new Map(this.#offsets)]
    const { intervalMs = 0 } = this.#job ?? {}
    const { ranges = [] } = running && performance.now() - running.startedAt < intervalMs ? running.detail : {}
    const size = ranges.reduce((total, { fromOffset, untilOffset }) => total + untilOffset - fromOffset, 0)
    if (size * this.#msPerRecord <= intervalMs)
      for (const range of ranges) offsets.set(rangeKey(range), range.untilOffset)
    const isKnown =
      latest &&
      (offsets.size > 0 || this.#inside()!.sources.latest.isWhole) &&
      offsets.keys().every((key) => latest.ends.has(key))
    return {
      arrivalRate: arrivalRate && Number(arrivalRate.toPrecision(3)),
      lag: isKnown ? lagIn({ ends: latest.ends, offsets }) : undefined,
    }
  }

  judge(
    progress: JobProgress,
    running: Trace | undefined,
  ): Pick<Snapshot, 'verdict' | 'graph' | 'waits' | 'watermarks'> {
    const [now, inside, job] = [Date.now(), this.#inside(), this.#job]
    const committed = inside?.checkpoints.stored.committed
    this.look(undefined)
    const shares = job?.use.shares(running?.openWaits) ?? new Map<Spender, number>()
    const graph = job?.graph.stages(job.use, shares, committed?.state?.operators ?? []) ?? []
    const waits = Object.fromEntries([...shares].filter(([spender]) => typeof spender === 'string'))
    const watermarks = committed && job ? job.eventTime.rows(committed) : []
    const verdict = verdictOf({
      now,
      progress,
      intervalMs: job?.intervalMs ?? 0,
      backlog: this.#backlog,
      offsets: this.#offsets,
      limit: inside?.planner.limit,
      graph,
      waits,
      watermarks,
      badShare: committed && badShareOf(committed),
      running: running && { ...running.whereabouts, isWorking: now - this.#workedAt < WORKING_MS },
    })
    return { verdict, graph, waits, watermarks }
  }

  get #latest(): { time: number; ends: Offsets } | undefined {
    const { time, ends } = this.#inside()?.sources.latest ?? {}
    return time !== undefined && time >= (this.#peeked?.time ?? 0) ? { time, ends: ends! } : this.#peeked
  }

  get #offsets(): ByPartition {
    const stored = this.#inside()?.checkpoints.stored.committed
    const isAhead = this.#reached && stored && this.#reached.batch.id > stored.batch.id
    return this.#offsetsOf((isAhead ? this.#reached : stored)?.sources ?? [])
  }

  #offsetsOf(sources: readonly SourcePlan[]): ByPartition {
    const offsets = new Map<string, number>()
    const { byName, latest } = this.#inside()?.sources ?? {}
    for (const { name, partitions } of sources) {
      for (const position of byName?.has(name) ? partitions : []) {
        const key = partitionKey(position)
        // A partition that no longer exists, or is no longer read, has no lag.
        const isGone = latest!.isWhole ? !latest!.ends.get(name)?.has(key) : !byName!.get(name)!.covers(position)
        if (!isGone) offsets.set(rangeKey({ source: name, ...position }), position.offset)
      }
    }
    return offsets
  }

  #flat(ends: Offsets): ByPartition {
    return new Map(
      ends.entries().flatMap(([source, own]) => own.entries().map(([key, end]) => [`${source}/${key}`, end])),
    )
  }
}
