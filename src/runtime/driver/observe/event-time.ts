import type { WatermarkRow } from '../../../dashboard/model.ts'
import type { BatchPlan, Committed } from '../../core/plan.ts'
import type { Program } from '../../graph/program.ts'
import { hasRanges } from '../sources.ts'
import { clocksBefore, Watermarks } from '../state/watermarks.ts'

/** A watermark stands still if records keep coming for this long without moving it. */
const STILL_MS = 20_000
/** The limit is longer where no partition is ahead of the others, since the records' times may then just be coarse. */
const STILL_EVERYWHERE_MS = 300_000

/** Each operator's watermark, who holds it, and for how long it has not moved. */
export class EventTimeWatch {
  readonly #program: Program
  readonly #intervalMs: number
  /** By operator: its watermark, and when the first and the last records came that have left it there. */
  readonly #marks = new Map<string, { watermark: number | undefined; since?: number; until?: number }>()
  #last: { plan: BatchPlan; committed: Committed } | undefined

  constructor(program: Program) {
    this.#program = program
    this.#intervalMs = program.graph.intervalMs
  }

  note(plan: BatchPlan, committed: Committed, now: number): void {
    if (this.#program.clocks.size === 0) return
    const isRead = (source: string) => plan.sources.some((each) => each.name === source && hasRanges(each))
    this.#last = { plan, committed }
    for (const step of this.#program.stateful.filter(({ state }) => state.eventTime)) {
      const { watermark } = committed.state?.operators.find(({ name }) => name === step.state.name) ?? {}
      const known = this.#marks.get(step.state.name)
      const hasRecords = clocksBefore(step).some((clock) => this.#program.clocks.get(clock)!.sources.some(isRead))
      if (known === undefined || known.watermark !== watermark) this.#marks.set(step.state.name, { watermark })
      else if (hasRecords) Object.assign(known, { since: known.since ?? now, until: now })
    }
  }

  /** `stored` is used until this driver has run a batch. */
  rows(stored: Committed): WatermarkRow[] {
    const { committed = stored, plan = { time: stored.batch.time, sources: stored.sources } } = this.#last ?? {}
    const watermarks = new Watermarks(this.#program, committed.state, plan)
    const counters = new Map(committed.counters)
    return this.#program.stateful
      .filter(({ state }) => state.eventTime)
      .map((step) => {
        const { name } = step.state
        const ofTable = step.state.sides?.table.time.parents ?? []
        const active = clocksBefore(step)
          .flatMap((clock) =>
            watermarks.partitionsOf(clock).filter(({ isBehind }) => isBehind || !ofTable.includes(clock)),
          )
          .filter(({ isIdle }) => !isIdle)
        const holder = active.length > 0 ? active.reduce((a, b) => (b.latest < a.latest ? b : a)) : undefined
        const { since = 0, until = 0 } = this.#marks.get(name) ?? {}
        const limitMs = active.some(({ latest }) => latest > holder!.latest) ? STILL_MS : STILL_EVERYWHERE_MS
        return {
          operator: name,
          watermark: committed.state?.operators.find((each) => each.name === name)?.watermark,
          heldBy: holder?.key,
          stillForMs: until - since > Math.max(limitMs, 3 * this.#intervalMs) ? until - since : undefined,
          late: counters.get(`${name}.late`) ?? 0,
        }
      })
  }
}
