import { isRetriable, MillraceError } from '../../common/errors.ts'
import { partitionKey } from '../../kafka/partitions.ts'
import {
  type BatchPlan,
  type Checkpoint,
  type Committed,
  hasEnded,
  lagOf,
  mapRanges,
  type Offsets,
  positionsAt,
  restrictPlan,
  type SourcePlan,
  type SourcePosition,
} from '../core/plan.ts'
import { rangeKey, type Source, type SourceRange } from '../core/source.ts'
import type { Driver } from './assemble.ts'
import type { Executor } from './placement/assignment.ts'
import type { Cut } from './rate/planner.ts'
import { withDueTimers } from './state/timers.ts'

/** What the sources had when they were last asked. */
export interface LatestOffsets {
  ends: Offsets
  /** Whether any partition at all can be read. */
  isReadable: boolean
  /** Whether every partition that exists has answered. */
  isWhole: boolean
}

const MAX_NAMED_PROBLEMS = 3

/** Asks the sources what there is to read. Returns what is committed with what they have found, such as start offsets. */
export async function observe(driver: Driver, before: Committed): Promise<Committed> {
  const { committed, problem } = await driver.sources.observe(before)
  driver.progress.report('sources', problem, !driver.sources.latest.isReadable)
  countProgress(driver, { committed })
  return committed
}

export function countProgress(
  { program, sources, meter, progress }: Driver,
  { committed, inFlight }: Checkpoint,
): void {
  const { ends, isWhole } = sources.latest
  const lag = lagOf(committed.sources, ends)
  const hasTimers = () => withDueTimers(program, committed, { time: Date.now(), sources: committed.sources }).length > 0
  meter.noteWork(lag > 0 || !isWhole || inFlight !== undefined || hasTimers())
  progress.count({ lag, partitions: ends.values().reduce((total, { size }) => total + size, 0), ...meter.pace })
}

/** All the sources that the job reads. The offsets of any other stay in the checkpoint, in case it comes back. */
export class Sources {
  readonly byName: ReadonlyMap<string, Source>
  /** The sources whose pieces of a partition may run side by side. */
  readonly spread: string[]
  latest: LatestOffsets = { ends: new Map(), isReadable: false, isWhole: false }
  /** Each partition's end when it first answered. */
  readonly #firstEnds = new Map<string, Map<string, number>>()
  #hasSeenAll = false

  constructor(sources: readonly Source[]) {
    this.byName = new Map(sources.map((source) => [source.settings.name, source]))
    this.spread = sources.flatMap(({ settings }) => (settings.splitPartitions ? settings.name : []))
  }

  /** May throw a transient error. */
  async open(): Promise<void> {
    for (const source of this.byName.values()) await source.open?.()
  }

  async close(): Promise<void> {
    await Promise.all(this.byName.values().map(async (source) => source.close?.()))
  }

  async observe(before: Committed): Promise<{ committed: Committed; problem: MillraceError | undefined }> {
    const sources = new Map(before.sources.map((source) => [source.name, source]))
    const observations = await Promise.all(
      Array.from(this.byName, async ([name, source]) => ({ name, ...(await source.observe(sources.get(name))) })),
    )
    const problems = observations.flatMap((observation) => observation.problems)
    for (const { name, position, ends, isWhole } of observations) {
      if (position) sources.set(name, position)
      this.#noteEnds(name, ends, isWhole)
    }
    const isWhole = observations.every((observation) => observation.isWhole)
    this.#hasSeenAll ||= isWhole
    const ends = new Map(observations.map((observation) => [observation.name, observation.ends]))
    this.latest = { ends, isWhole, isReadable: ends.values().some(({ size }) => size > 0) }
    return { committed: { ...before, sources: [...sources.values()] }, problem: summarize(problems) }
  }

  /** A driver that starts with a plan in flight has not asked yet. */
  assumeEnds({ sources }: BatchPlan): void {
    const endsOf = ({ partitions }: SourcePosition) =>
      new Map(partitions.map((each) => [partitionKey(each), each.offset]))
    this.latest = {
      ...this.latest,
      ends: new Map(positionsAt('end', sources).map((each) => [each.name, endsOf(each)])),
    }
  }

  plan({ sources }: Committed, cuts: ReadonlyMap<string, Cut>, time: number): SourcePlan[] {
    const planned = mapRanges(sources, (range, source) => ({ ...range, ...cuts.get(rangeKey({ source, ...range })) }))
    return planned.map((source) => this.byName.get(source.name)?.plan?.(source, time) ?? source)
  }

  /** Pins which partitions have, or may have, records beyond the plan. Those are not idle, and hold event time back. */
  markBehind(planned: readonly SourcePlan[]): SourcePlan[] {
    const { ends, isWhole } = this.latest
    return mapRanges(planned, (range, source) => {
      const end = ends.get(source)?.get(partitionKey(range)) ?? (isWhole || !this.byName.has(source) ? 0 : Infinity)
      return (range.until ?? range.offset) < end ? { ...range, isBehind: true } : range
    })
  }

  locate(ranges: readonly SourceRange[], executors: readonly Executor[]): SourceRange[] {
    return ranges.map((range) => this.byName.get(range.source)?.locate?.(range, executors) ?? range)
  }

  onStored({ committed, inFlight }: Checkpoint): void {
    for (const source of (inFlight ?? committed).sources) this.byName.get(source.name)?.onStored?.(source)
  }

  /** What was readable at the start may since have been truncated or deleted, and is then not waited for. */
  #noteEnds(source: string, ends: ReadonlyMap<string, number>, isWhole: boolean): void {
    const first = this.#firstEnds.get(source) ?? new Map<string, number>()
    for (const [key, end] of first) first.set(key, Math.min(end, ends.get(key) ?? (isWhole ? 0 : end)))
    if (!this.#hasSeenAll) for (const [key, end] of ends) if (!first.has(key)) first.set(key, end)
    this.#firstEnds.set(source, first)
  }

  /** Whether the job has reached everything that was readable when the driver started. */
  hasCaughtUp({ sources }: Committed): boolean {
    return this.#hasSeenAll && lagOf(sources, this.#firstEnds) === 0
  }

  /** Whether every source is bounded and has reached its end. */
  haveEnded({ sources }: Committed): boolean {
    return this.#hasSeenAll && sources.every((source) => !this.byName.has(source.name) || hasEnded(source))
  }

  /** Takes on the plan of an earlier driver, whose manifest may have read more. */
  adopt(plan: BatchPlan): BatchPlan {
    return restrictPlan(plan, (name, partition) => this.byName.get(name)?.covers(partition) ?? false)
  }

  /** Applies `onDataLoss` to the plan's ranges. If a source cannot say, the next attempt asks again. */
  async recheck(plan: BatchPlan, fault: MillraceError): Promise<BatchPlan> {
    const checks = plan.sources.map(async (source) => {
      try {
        return (await this.byName.get(source.name)?.recheck(source, fault)) ?? source
      } catch (error) {
        if (isRetriable(error)) return source
        throw error
      }
    })
    return { ...plan, sources: await Promise.all(checks) }
  }
}

function summarize(problems: readonly MillraceError[]): MillraceError | undefined {
  const messages = [...new Set(problems.map(({ message }) => message))]
  const more =
    messages.length > MAX_NAMED_PROBLEMS ? [`There are ${messages.length - MAX_NAMED_PROBLEMS} more problems.`] : []
  return (
    problems[0] && new MillraceError(problems[0].code, [...messages.slice(0, MAX_NAMED_PROBLEMS), ...more].join(' '))
  )
}
