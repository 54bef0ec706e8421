// Which partitions sit a batch out, so that others can catch up with them.
//
// An operator on event time must keep whatever is ahead of its watermark. In a backfill, a partition that is a day ahead
// would so put a day into state. Leaving it in Kafka costs nothing. The same goes for a stream whose table is not loaded.

import type { Logger } from '../../../common/log.ts'
import { partitionKey } from '../../../kafka/partitions.ts'
import type { Step } from '../../core/graph.ts'
import { type Committed, type Offsets, positionsAt, type SourcePlan } from '../../core/plan.ts'
import { type Program, tableJoinsOf } from '../../graph/program.ts'
import type { StateSummary } from '../../state/operator-state.ts'
import { type Sources, withCuts } from '../sources.ts'
import { clocksBefore, least, type PartitionTime, Watermarks } from '../state/watermarks.ts'
import type { Cut } from './planner.ts'

interface AlignedClock {
  clock: Step
  maxDriftMs: number
  isOfTable: boolean
  /** The sources that never wait for this clock, because other outputs read them too. */
  spared: string[]
}

/** The clocks before an operator on event time that feeds no other. Their partitions wait for each other. */
type Group = AlignedClock[]
type Member = AlignedClock & PartitionTime

/** With state above this share of its limit, partitions also wait for one that has nothing to read but is not idle yet. */
const TIGHT_SHARE = 0.5
const LOG_EVERY_MS = 60_000

export class Alignment {
  readonly #program: Program
  readonly #sources: Sources
  readonly #log: Logger
  readonly #groups: Group[]
  /** The joins that take their table as it is now, and not as of each item's time. */
  readonly #loads: { tables: string[]; streams: string[] }[]
  #isTight = false
  #loggedAt = -Infinity

  constructor(program: Program, sources: Sources, log: Logger) {
    this.#program = program
    this.#sources = sources
    this.#log = log
    this.#groups = groupsOf(program)
    this.#loads = tableJoinsOf(program).filter(({ step }) => !step.state.eventTime)
  }

  noteState(summaries: readonly StateSummary[]): void {
    this.#isTight = summaries.some(({ bytes, maxBytes }) => bytes > maxBytes * TIGHT_SHARE)
  }

  /** `cutsFor` shares out a batch among the partitions that have records before the given ends. */
  async plan(
    committed: Committed,
    time: number,
    cutsFor: (ends: Offsets) => Promise<Map<string, Cut>>,
  ): Promise<SourcePlan[]> {
    const sources = this.#sources
    const { ends } = sources.latest
    let cuts = await cutsFor(ends)
    if (this.#groups.length + this.#loads.length === 0) return sources.plan(committed, cuts, time, new Set())
    const wanted = sources.markBehind(withCuts(committed.sources, cuts), false)
    const watermarks = new Watermarks(this.#program, committed.state, { time, sources: wanted })
    const groups = this.#groups.map((group) =>
      group.flatMap((own) => watermarks.partitionsOf(own.clock).map((each): Member => ({ ...own, ...each }))),
    )
    const { waiting, loading } = this.#forTables(wanted)
    const ahead = this.#ahead(groups, waiting, loading)
    if (waiting.size + ahead.size > 0) {
      this.#tell(waiting, ahead)
      const toRead = new Map(Array.from(ends, ([source, own]) => [source, new Map(waiting.has(source) ? [] : own)]))
      for (const member of ahead.values()) toRead.get(member.source)?.delete(partitionKey(member))
      cuts = await cutsFor(toRead)
    }
    const planned = sources.plan(committed, cuts, time, waiting)
    // These partitions do not hold a watermark back once they are read to their ends.
    const mayBeIdle = groups.flat().filter(({ isQuiet, isOfTable }) => isQuiet || isOfTable)
    await sources.checkIdle(planned, new Set(mayBeIdle.map(({ key }) => key)))
    return planned
  }

  /** A stream may be read in the batch that completes its table, since the updates come first. */
  #forTables(wanted: readonly SourcePlan[]): { waiting: Set<string>; loading: Set<string> } {
    const reached = positionsAt('end', wanted)
    const isLoading = (name: string) => {
      const position = reached.find((source) => source.name === name)
      return position === undefined || !this.#sources.isLoaded(position)
    }
    const loading = new Set(this.#loads.flatMap(({ tables }) => tables.filter(isLoading)))
    const waiting = new Set(this.#loads.flatMap(({ tables, streams }) => (tables.some(isLoading) ? streams : [])))
    // Two sources may each be the other's table.
    return { waiting: loading.isSubsetOf(waiting) ? waiting.difference(loading) : waiting, loading }
  }

  /** The partitions that must wait, by `rangeKey`. They wait for a slower one only if this batch will not finish it. */
  #ahead(groups: readonly Member[][], waiting: ReadonlySet<string>, loading: ReadonlySet<string>): Map<string, Member> {
    const ahead = new Map<string, Member>()
    const slowest = new Set<string>()
    const isReadable = (member: Member) =>
      !waiting.has(member.source) && this.#sources.latest.ends.get(member.source)?.has(partitionKey(member))
    for (const members of groups) {
      const slower = members.filter((each) =>
        each.isBehind ? isReadable(each) || this.#isTight : this.#isTight && !each.isIdle && !each.isOfTable,
      )
      const earliest = least(slower.map(({ latest }) => latest))
      for (const { key, latest } of slower) if (latest === earliest) slowest.add(key)
      for (const member of members) {
        const { key, source, latest, maxDriftMs, spared } = member
        if (latest > earliest + maxDriftMs && !spared.includes(source) && !loading.has(source)) ahead.set(key, member)
      }
    }
    // The slowest partition of one group may be ahead in another. If it waited there, both groups could stand still.
    for (const key of slowest) ahead.delete(key)
    return ahead
  }

  #tell(waiting: ReadonlySet<string>, ahead: ReadonlyMap<string, Member>): void {
    if (performance.now() - this.#loggedAt < LOG_EVERY_MS) return
    this.#loggedAt = performance.now()
    if (waiting.size > 0) this.#log.info({ sources: [...waiting] }, 'Waiting until the tables are loaded')
    else
      this.#log.info(
        { partitions: ahead.size, first: [...ahead.keys()][0] },
        'Partitions that are more than maxDrift ahead in event time wait for the others',
      )
  }
}

function groupsOf(program: Program): Group[] {
  const timed = program.stateful.filter(({ state }) => state.eventTime)
  const feeding = new Set(timed.flatMap(({ inputs }) => inputs[0]!.time.parents!))
  const ofTables = new Set(timed.flatMap(({ state }) => state.sides?.table.time.parents ?? []))
  const ofStreams = new Set(timed.flatMap(({ state, inputs }) => (state.sides?.stream ?? inputs[0]!).time.parents!))
  return timed
    .filter((step) => !feeding.has(step))
    .map((step) =>
      clocksBefore(step).map((clock) => {
        const { maxDriftMs, sparesSharedSources, sources } = program.clocks.get(clock)!
        const spared = sparesSharedSources ? sources.filter((source) => isShared(program, source, clock)) : []
        return { clock, maxDriftMs, isOfTable: ofTables.has(clock) && !ofStreams.has(clock), spared }
      }),
    )
}

/** Whether the source's records also reach an output in some way that does not lead through the clock. */
function isShared({ sourceSteps, consumers, outputs }: Program, source: string, clock: Step): boolean {
  const reached = new Set<Step>(sourceSteps.filter((step) => step.source === source))
  for (const step of reached) for (const next of consumers.get(step) ?? []) if (next !== clock) reached.add(next)
  return reached.values().some((step) => outputs.has(step))
}
