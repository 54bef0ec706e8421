import { isRetriable, MillraceError } from '../../../common/errors.ts'
import type { JobPosition, SourcePosition } from '../../checkpoint/record.ts'
import { lagOf, type Offsets, restrictPlan } from '../plan.ts'
import type { KafkaSource } from './discovery.ts'
import { hasEnded } from './ending.ts'
import type { Observation } from './tracker.ts'

/** What the batch loop needs of a source, whether it is read directly or by receivers. */
export interface Tracker {
  readonly source: KafkaSource
  open?(): Promise<void>
  observe(before: SourcePosition | undefined): Promise<Observation>
  /** Adds the blocks of a batch with this time. */
  plan?(position: SourcePosition, time: number): SourcePosition
  recheck(position: SourcePosition, fault: MillraceError): Promise<SourcePosition>
}

export interface Survey {
  /** The same object as before, unless there is something new to store, such as start offsets. */
  position: JobPosition
  ends: Offsets
  problem: MillraceError | undefined
  /** Whether any partition at all can be read. */
  isReadable: boolean
  /** Whether every partition that exists has answered. */
  isWhole: boolean
}

const MAX_NAMED_PROBLEMS = 3

/** All the sources that the job reads. The offsets of any other stay in the checkpoint, in case it comes back. */
export class Sources {
  readonly #trackers: Map<string, Tracker>
  /** Each partition's end when it first answered. */
  readonly #firstEnds = new Map<string, Map<string, number>>()
  #hasSeenAll = false

  constructor(trackers: readonly Tracker[]) {
    this.#trackers = new Map(trackers.map((tracker) => [tracker.source.settings.name, tracker]))
  }

  /** May throw an error that passes. */
  async open(): Promise<void> {
    for (const tracker of this.#trackers.values()) await tracker.open?.()
  }

  withBlocks(planned: JobPosition): JobPosition {
    const { time } = planned.plan!
    return {
      ...planned,
      sources: planned.sources.map((source) => this.#trackers.get(source.name)?.plan?.(source, time) ?? source),
    }
  }

  async survey(before: JobPosition): Promise<Survey> {
    const sources = new Map(before.sources.map((source) => [source.name, source]))
    const observations = await Promise.all(
      Array.from(this.#trackers, async ([name, tracker]) => ({ name, ...(await tracker.observe(sources.get(name))) })),
    )
    const problems = observations.flatMap((observation) => observation.problems)
    for (const { name, position, ends, isWhole } of observations) {
      if (position) sources.set(name, position)
      this.#noteEnds(name, ends, isWhole)
    }
    const isWhole = observations.every((observation) => observation.isWhole)
    this.#hasSeenAll ||= isWhole
    const after = [...sources.values()]
    return {
      position: after.every((source, index) => source === before.sources[index])
        ? before
        : { ...before, sources: after },
      ends: new Map(observations.map(({ name, ends }) => [name, ends])),
      problem: summarize(problems),
      isWhole,
      isReadable: observations.some(({ ends }) => ends.size > 0),
    }
  }

  /** What was readable at the start may since have been truncated or deleted, and is then not waited for. */
  #noteEnds(source: string, ends: ReadonlyMap<string, number>, isWhole: boolean): void {
    const first = this.#firstEnds.get(source) ?? new Map<string, number>()
    for (const [key, end] of first) first.set(key, Math.min(end, ends.get(key) ?? (isWhole ? 0 : end)))
    if (!this.#hasSeenAll) for (const [key, end] of ends) if (!first.has(key)) first.set(key, end)
    this.#firstEnds.set(source, first)
  }

  /** Whether `position` has reached everything that was readable when the driver started. */
  hasCaughtUp(position: JobPosition): boolean {
    return this.#hasSeenAll && lagOf(position, this.#firstEnds) === 0
  }

  /** Whether every source is bounded and has reached its end. */
  haveEnded({ sources }: JobPosition): boolean {
    return this.#hasSeenAll && sources.every((source) => !this.#trackers.has(source.name) || hasEnded(source))
  }

  /** Takes on the plan of an earlier driver, whose manifest may have read more. */
  adopt(position: JobPosition): JobPosition {
    return restrictPlan(
      position,
      (name, partition) => this.#trackers.get(name)?.source.subscription.covers(partition) ?? false,
    )
  }

  /** Applies `onDataLoss` to the plan's ranges. If Kafka cannot say, the next attempt asks again. */
  async recheck(position: JobPosition, fault: MillraceError): Promise<JobPosition> {
    const checks = position.sources.map(async (source) => {
      try {
        return (await this.#trackers.get(source.name)?.recheck(source, fault)) ?? source
      } catch (error) {
        if (isRetriable(error)) return source
        throw error
      }
    })
    return { ...position, sources: await Promise.all(checks) }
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
