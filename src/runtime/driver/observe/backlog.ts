// How far behind a job is, and where that is heading. It goes by offsets alone, as Kafka has had them at some moments.

import type { Limit } from '../rate/planner.ts'

/** By `rangeKey`. */
export type ByPartition = ReadonlyMap<string, number>

/** The ends that Kafka had at a time, and how far the job had come by then. A partition that did not answer has no end. */
export interface Look {
  time: number
  ends: ByPartition
  offsets: ByPartition
}

interface Trend {
  /** Undefined unless it is gaining on every partition that matters. */
  catchUpSeconds: number | undefined
}

const WINDOW_MS = 60_000
const RATE_WINDOW_MS = 15_000
const MAX_LOOKS = 24
const MIN_GAP_MS = 1000
/** A shorter time than this says nothing about a trend. */
const MIN_TREND_MS = 2000

export function lagIn({ ends, offsets }: Omit<Look, 'time'>, keys: Iterable<string> = offsets.keys()): number {
  let lag = 0
  for (const key of keys) lag += Math.max((ends.get(key) ?? 0) - (offsets.get(key) ?? Infinity), 0)
  return lag
}

/** A bounded series that keeps recent looks close together, and older ones further apart. */
function withLook(looks: readonly Look[], look: Look): Look[] {
  const isClose = looks.length > 1 && look.time - looks.at(-2)!.time < MIN_GAP_MS
  const all = [...(isClose ? looks.slice(0, -1) : looks), look]
  while (all.length > 4 && look.time - all[1]!.time > WINDOW_MS) all.shift()
  if (all.length <= MAX_LOOKS) return all
  const costs = all
    .slice(1, -1)
    .map(({ time }, index) => (all[index + 2]!.time - all[index]!.time) / (look.time - time))
  return all.toSpliced(1 + costs.indexOf(Math.min(...costs)), 1)
}

export class Backlog {
  #looks: Look[] = []
  /** Only between batches do offsets and ends belong to one moment. */
  #starts: Look[] = []

  get latest(): Look | undefined {
    return this.#looks.at(-1)
  }

  noteEnds(time: number, ends: ByPartition): void {
    this.#looks = withLook(this.#looks, { time, ends, offsets: new Map() })
  }

  /** Batches that backpressure has not measured yet say nothing about how fast the job will be. */
  noteStart(look: Look, limit: Limit | undefined): void {
    this.noteEnds(look.time, look.ends)
    this.#starts = limit?.kind === 'initialRate' ? [] : withLook(this.#starts, look)
  }

  /** Offsets a second that have been written to the partitions. Undefined until that is known. */
  get arrivalRate(): number | undefined {
    const last = this.latest
    const answered = this.#looks.filter(({ ends }) => ends.size > 0)
    const first = answered.findLast(({ time }) => last!.time - time >= RATE_WINDOW_MS) ?? answered[0]
    if (!first || last!.ends.size === 0 || last!.time - first.time < MIN_GAP_MS) return undefined
    return (1000 * lagIn({ ends: last!.ends, offsets: first.ends })) / (last!.time - first.time)
  }

  /** Whether a record that was there at this time is still not processed. */
  owesSince(time: number, offsets: ByPartition): boolean {
    const look = this.#looks.findLast((each) => each.time <= time)
    return look !== undefined && lagIn({ ends: look.ends, offsets }) > 0
  }

  /** `limited` are the partitions that cannot use what others leave over, so that each takes its own time. */
  trend(now: number, limited: Iterable<string>): Trend | undefined {
    const starts = this.#starts.map((look) => ({ ...look, lag: lagIn(look) }))
    const last = starts.at(-1)
    if (last === undefined) return undefined
    // A burst must not count against the catching up that follows it.
    const peak = starts.reduce((most, each) => (each.lag > most.lag ? each : most))
    const first = last.time - peak.time >= MIN_TREND_MS ? peak : starts[0]!
    const seconds = (last.time - first.time) / 1000
    if (seconds * 1000 < MIN_TREND_MS) return undefined
    const needs = (keys?: string[]) => {
      const [before, after] = [lagIn(first, keys), lagIn(last, keys)]
      return after === 0 ? 0 : before > after ? (after * seconds) / (before - after) : Infinity
    }
    let slowest = needs()
    for (const key of limited) slowest = Math.max(slowest, needs([key]))
    const catchUpSeconds = slowest === Infinity ? undefined : Math.max(slowest - (now - last.time) / 1000, 1)
    return { catchUpSeconds }
  }
}
