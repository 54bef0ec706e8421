// Which partitions sit a batch out, so that others can catch up with them.
//
// An operator on event time must keep whatever is ahead of its watermark. In a backfill, a partition that is a day ahead
// would so put a day into state. Leaving it in Kafka costs nothing. The same goes for a stream whose table is not loaded.

import type { Logger } from '../../../common/log.ts'
import type { Step } from '../../core/graph.ts'
import { type Committed, type Offsets, positionsAt, type SourcePlan } from '../../core/plan.ts'
import { type Program, tableJoinsOf } from '../../graph/program.ts'
import type { StateSummary } from '../../state/operator-state.ts'
import { type Sources, withCuts } from '../sources.ts'
import { clocksBefore, least, Watermarks } from '../state/watermarks.ts'
import type { Cut } from './planner.ts'

/** An operator on event time that feeds no other, with each clock before it. */
type Group = { clock: Step; maxDriftMs: number; isOfTable: boolean; spared: string[] }[]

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
    const { waiting, loading } = this.#forTables(wanted)
    const ahead = this.#ahead(watermarks, waiting, loading)
    if (waiting.size + ahead.size > 0) {
      this.#tell(waiting, ahead)
      const isRead = (source: string, key: string) => !waiting.has(source) && !ahead.has(`${source}/${key}`)
      const readOf = ([source, own]: [string, ReadonlyMap<string, number>]) =>
        [source, new Map([...own].filter(([key]) => isRead(source, key)))] as const
      cuts = await cutsFor(new Map(Array.from(ends, readOf)))
    }
    const planned = sources.plan(committed, cuts, time, waiting)
    const after = new Watermarks(this.#program, committed.state, { time, sources: sources.markBehind(planned, false) })
    await sources.checkIdle(planned, this.#leftOut(after))
    return planned
  }

  /** The partitions that would not hold their watermarks back. */
  #leftOut(watermarks: Watermarks): Set<string> {
    const keys = this.#groups
      .flat()
      .flatMap(({ clock, isOfTable }) =>
        watermarks
          .partitionsOf(clock)
          .flatMap(({ key, isIdle, isBehind, isEnded }) => ((isIdle || isOfTable) && !isBehind && !isEnded ? key : [])),
      )
    return new Set(keys)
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

  /** By `rangeKey`. A slower partition counts only if this batch will not take it to its end. */
  #ahead(watermarks: Watermarks, waiting: ReadonlySet<string>, loading: ReadonlySet<string>): Set<string> {
    const [ahead, slowest] = [new Set<string>(), new Set<string>()]
    const isReadable = ({ source, key }: { source: string; key: string }) =>
      !waiting.has(source) && this.#sources.latest.ends.get(source)?.has(key.slice(source.length + 1))
    for (const group of this.#groups) {
      const members = group.flatMap((own) => watermarks.partitionsOf(own.clock).map((each) => ({ ...own, ...each })))
      const slower = members.filter((each) =>
        each.isBehind ? isReadable(each) || this.#isTight : this.#isTight && !each.isIdle && !each.isOfTable,
      )
      const earliest = least(slower.map(({ latest }) => latest))
      for (const { key, latest } of slower) if (latest === earliest) slowest.add(key)
      for (const { key, source, latest, maxDriftMs, spared } of members)
        if (latest > earliest + maxDriftMs && !spared.includes(source) && !loading.has(source)) ahead.add(key)
    }
    return ahead.difference(slowest)
  }

  #tell(waiting: ReadonlySet<string>, ahead: ReadonlySet<string>): void {
    if (performance.now() - this.#loggedAt < LOG_EVERY_MS) return
    this.#loggedAt = performance.now()
    if (waiting.size > 0) this.#log.info({ sources: [...waiting] }, 'Waiting until the tables are loaded')
    else
      this.#log.info(
        { partitions: ahead.size, first: [...ahead][0] },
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
