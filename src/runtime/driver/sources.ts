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
import { hasTimerBy } from './state/timers.ts'

/** What the sources had when they were last asked. */
interface LatestOffsets {
  ends: Offsets
  /** Absent until they have been asked. */
  time?: number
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
  const lag = lagOf(committed.sources, isWhole ? ends : sources.lastKnownEnds)
  meter.noteWork(lag > 0 || !isWhole || inFlight !== undefined || hasTimerBy(program, committed, Date.now()))
  progress.count({ lag, partitions: ends.values().reduce((total, { size }) => total + size, 0), ...meter.pace })
}

/** All the sources that the job reads. The offsets of any other stay in the checkpoint, in case it comes back. */
export class Sources {
  readonly byName: ReadonlyMap<string, Source>
  /** The sources whose pieces of a partition may run side by side. */
  readonly spread: string[]
  latest: LatestOffsets = { ends: new Map(), isReadable: false, isWhole: false }
  /** These ends include partitions that have stopped answering, whose lag must not look like none. */
  lastKnownEnds: Offsets = new Map()
  /** Each partition's end when it first answered. */
  readonly #firstEnds = new Map<string, Map<string, number>>()
  readonly #seenWhole = new Set<string>()
  readonly #tables: readonly string[]
  /** By `rangeKey`, the partitions that had records behind an open transaction at the last look. */
  #withheld = new Set<string>()

  constructor(sources: readonly Source[], tables: readonly string[]) {
    this.#tables = tables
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
    const look = (ofTables: boolean) =>
      Promise.all(
        [...this.byName]
          .filter(([name]) => this.#tables.includes(name) === ofTables)
          .map(async ([name, source]) => ({ name, ...(await source.observe(sources.get(name))) })),
      )
    // Tables come last, so that a batch has every update that was written before its stream's records.
    const observations = [...(await look(false)), ...(await look(true))]
    const problems = observations.flatMap((observation) => observation.problems)
    for (const { name, position, ends, isWhole } of observations) {
      if (position) sources.set(name, position)
      this.#noteEnds(name, ends, isWhole)
    }
    const isWhole = observations.every((observation) => observation.isWhole)
    const ends = new Map(observations.map((observation) => [observation.name, observation.ends]))
    const withKnown = ([name, own]: [string, Map<string, number>]) =>
      [name, new Map([...(this.lastKnownEnds.get(name) ?? []), ...own])] as const
    this.lastKnownEnds = isWhole ? ends : new Map(Array.from(ends, withKnown))
    this.latest = { ends, time: Date.now(), isWhole, isReadable: ends.values().some(({ size }) => size > 0) }
    return { committed: { ...before, sources: [...sources.values()] }, problem: summarize(problems) }
  }

  /** The ends of the partitions that answer. Unlike `observe`, it changes nothing, and may be called during a batch. */
  async peek({ sources }: Committed): Promise<Offsets> {
    const peeks = sources.map(async ({ name, partitions }) => {
      const ends = await this.byName
        .get(name)
        ?.peek?.(partitions)
        .catch(() => undefined)
      return [name, ends ?? new Map<string, number>()] as const
    })
    return new Map(await Promise.all(peeks))
  }

  /** Takes the plan's ends for the sources', since a driver that starts with a plan in flight has not asked them yet. */
  assumeEnds({ sources }: BatchPlan): void {
    const endsOf = ({ partitions }: SourcePosition) =>
      new Map(partitions.map((each) => [partitionKey(each), each.offset]))
    this.lastKnownEnds = new Map(positionsAt('end', sources).map((each) => [each.name, endsOf(each)]))
    this.latest = { ...this.latest, ends: this.lastKnownEnds }
  }

  /** The sources in `held` read nothing. */
  plan({ sources }: Committed, cuts: ReadonlyMap<string, Cut>, time: number, held: ReadonlySet<string>): SourcePlan[] {
    return withCuts(sources, cuts).map((source) =>
      held.has(source.name) ? source : (this.byName.get(source.name)?.plan?.(source, time) ?? source),
    )
  }

  /** Asks whether the partitions in `mayBeIdle` that the plan reads to their ends have records in an open transaction. */
  async checkIdle(planned: readonly SourcePlan[], mayBeIdle: ReadonlySet<string>): Promise<void> {
    const asked = this.markBehind(planned, false).map(async ({ name: source, partitions }) => {
      const ends = this.latest.ends.get(source)
      const idle = partitions
        .filter(({ isBehind, isEnded }) => !isBehind && !isEnded)
        .filter((each) => ends?.has(partitionKey(each)) && mayBeIdle.has(rangeKey({ source, ...each })))
      const keys = idle.length > 0 ? await this.byName.get(source)?.withheld?.(idle, ends!) : undefined
      return idle.filter((each) => keys?.includes(partitionKey(each))).map((each) => rangeKey({ source, ...each }))
    })
    this.#withheld = new Set((await Promise.all(asked)).flat())
  }

  /** Pins which partitions have, or may have, records beyond the plan. Those are not idle, and hold event time back. */
  markBehind(planned: readonly SourcePlan[], withWithheld = true): SourcePlan[] {
    const { ends, isWhole } = this.latest
    return mapRanges(planned, (range, source) => {
      const reached = range.until ?? range.offset
      if (reached >= (range.end ?? Infinity)) return { ...range, isEnded: true }
      const end = ends.get(source)?.get(partitionKey(range)) ?? (isWhole || !this.byName.has(source) ? 0 : Infinity)
      const isBehind = reached < end || (withWithheld && this.#withheld.has(rangeKey({ source, ...range })))
      return isBehind ? { ...range, isBehind } : range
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
    if (!this.#seenWhole.has(source)) for (const [key, end] of ends) if (!first.has(key)) first.set(key, end)
    this.#firstEnds.set(source, first)
    if (isWhole) this.#seenWhole.add(source)
  }

  get #hasSeenAll(): boolean {
    return this.#seenWhole.size === this.byName.size
  }

  /** Whether the source, at this position, has reached all that was readable when the driver started. */
  isLoaded(position: SourcePosition): boolean {
    return this.#seenWhole.has(position.name) && lagOf([position], this.#firstEnds) === 0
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

/** Whether the plan reads from any of the source's partitions. */
export function hasRanges({ partitions }: SourcePlan): boolean {
  return partitions.some(({ until }) => until !== undefined)
}

export function withCuts(sources: readonly SourcePosition[], cuts: ReadonlyMap<string, Cut>): SourcePlan[] {
  return mapRanges(sources, (range, source) => ({ ...range, ...cuts.get(rangeKey({ source, ...range })) }))
}

function summarize(problems: readonly MillraceError[]): MillraceError | undefined {
  const messages = [...new Set(problems.map(({ message }) => message))]
  const more =
    messages.length > MAX_NAMED_PROBLEMS ? [`There are ${messages.length - MAX_NAMED_PROBLEMS} more problems.`] : []
  return (
    problems[0] && new MillraceError(problems[0].code, [...messages.slice(0, MAX_NAMED_PROBLEMS), ...more].join(' '))
  )
}
