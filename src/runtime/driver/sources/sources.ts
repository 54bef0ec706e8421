import { isRetriable, type MillraceError } from '../../../common/errors.ts'
import type { JobPosition } from '../../checkpoint/record.ts'
import { lagOf, type Offsets, restrictPlan } from '../plan.ts'
import type { SourceTracker } from './tracker.ts'

export interface Survey {
  /** The same object as before, unless there are start offsets or leader epochs to store. */
  position: JobPosition
  ends: Offsets
  problems: MillraceError[]
  /** Whether any partition at all can be read. */
  isReadable: boolean
}

/** All the sources that the job reads. The offsets of any other stay in the checkpoint, in case it comes back. */
export class Sources {
  readonly trackers: readonly SourceTracker[]
  /** Each partition's end when it first answered. */
  readonly #firstEnds = new Map<string, Map<string, number>>()
  #hasSeenAll = false

  constructor(trackers: readonly SourceTracker[]) {
    this.trackers = trackers
  }

  async survey(before: JobPosition): Promise<Survey> {
    const sources = new Map(before.sources.map((source) => [source.name, source]))
    const observations = await Promise.all(
      this.trackers.map(async (tracker) => ({
        name: tracker.settings.name,
        ...(await tracker.observe(sources.get(tracker.settings.name))),
      })),
    )
    const problems = observations.flatMap((observation) => observation.problems)
    for (const { name, position, ends } of observations) {
      if (position) sources.set(name, position)
      if (!this.#hasSeenAll) this.#firstEnds.set(name, new Map([...ends, ...(this.#firstEnds.get(name) ?? [])]))
    }
    this.#hasSeenAll ||= problems.every(({ code }) => code === 'TopicMissing')
    const after = [...sources.values()]
    return {
      position: after.every((source, index) => source === before.sources[index])
        ? before
        : { ...before, sources: after },
      ends: new Map(observations.map(({ name, ends }) => [name, ends])),
      problems,
      isReadable: observations.some(({ ends }) => ends.size > 0),
    }
  }

  /** Whether `position` has reached everything that was readable when the driver started. */
  hasCaughtUp(position: JobPosition): boolean {
    return this.#hasSeenAll && lagOf(position, this.#firstEnds) === 0
  }

  /** Takes on the plan of an earlier driver, whose manifest may have read more. */
  adopt(position: JobPosition): JobPosition {
    return restrictPlan(position, (source, partition) => this.#tracker(source)?.reads(partition) ?? false)
  }

  /** Throws if the plan's ranges are no longer in Kafka. If Kafka cannot say, the next attempt asks again. */
  async recheck({ sources }: JobPosition): Promise<void> {
    try {
      for (const source of sources) await this.#tracker(source.name)?.recheck(source)
    } catch (error) {
      if (!isRetriable(error)) throw error
    }
  }

  #tracker(source: string): SourceTracker | undefined {
    return this.trackers.find(({ settings }) => settings.name === source)
  }
}
