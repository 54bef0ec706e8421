// How far event time has come for each operator in one batch. All that is earlier than its watermark is complete.
//
// Cores cannot work that out, since each sees only some partitions. So tasks report the latest time in each, and the
// driver derives an operator's watermark once the stages before it have run. Chained windows thereby fire in one batch.
// The result depends only on the checkpoint, the plan and the records, so a rerun finds the same.

import type { StatefulStep, Step } from '../../core/graph.ts'
import type { BatchPlan, ClockPosition, StatePosition } from '../../core/plan.ts'
import { rangeKey, type SourcePartition } from '../../core/source.ts'
import type { Program } from '../../graph/program.ts'
import type { EventTimeSeen } from '../../rpc/messages.ts'

export type Timing = Pick<BatchPlan, 'time' | 'sources' | 'clocks' | 'isFinal'>

/** One partition as one clock sees it after the batch. */
export interface PartitionTime extends SourcePartition {
  /** Its `rangeKey`. */
  key: string
  /** The batch time of its last item. */
  seenAt: number
  latest: number
  isBehind: boolean
  isEnded: boolean
  /** It has had no item for long enough to be idle, unless it is behind. */
  isQuiet: boolean
  isIdle: boolean
}

/** What comes out of a clock or an operator. */
interface Flow {
  watermark: number
  isIdle: boolean
  /** The earliest time that may still come, even though it is idle. */
  hold: number
}

export const least = (numbers: readonly number[]) => numbers.reduce((a, b) => Math.min(a, b), Infinity)
const most = (numbers: readonly number[]) => numbers.reduce((a, b) => Math.max(a, b), -Infinity)

/** Without `note` and `noteHold`, it tells what a batch without records would reach. */
export class Watermarks {
  readonly #program: Program
  readonly #before: StatePosition | undefined
  readonly #plan: Timing
  /** By clock, and then by partition. */
  readonly #seen = new Map<number, Map<string, number>>()
  readonly #holds = new Map<Step, number | undefined>()
  readonly #inputs = new Map<Step, Flow>()

  constructor(program: Program, before: StatePosition | undefined, plan: Timing) {
    this.#program = program
    this.#before = before
    this.#plan = plan
  }

  note(seen: readonly EventTimeSeen[]): void {
    for (const { clock, partition, latest } of seen) {
      const own = this.#seen.get(clock) ?? new Map<string, number>()
      this.#seen.set(clock, own.set(partition, Math.max(own.get(partition) ?? -Infinity, latest)))
    }
  }

  noteHold(step: Step, hold: number | undefined): void {
    this.#holds.set(step, hold)
  }

  /** Ask only once the step's parents have run. Undefined before its first item, and for a step on batch time. */
  of(step: StatefulStep): number | undefined {
    const watermark = step.state.eventTime ? this.#inputOf(step).watermark : -Infinity
    return watermark > -Infinity ? watermark : undefined
  }

  endOfTime(step: StatefulStep): number | undefined {
    if (!this.#plan.isFinal) return undefined
    if (!step.state.eventTime) return this.#plan.time
    const partitions = clocksBefore(step).flatMap((clock) => this.partitionsOf(clock))
    return Math.max(most(partitions.map(({ latest }) => latest)), this.of(step) ?? Number.MIN_SAFE_INTEGER)
  }

  /** What the commit is to store. */
  get clocks(): ClockPosition[] {
    return Array.from(this.#program.clocks, ([step, { name, sources }]) => {
      const shown = this.partitionsOf(step).map(({ key, seenAt, latest }): [string, [number, number | null]] => [
        key,
        [seenAt, latest === -Infinity ? null : latest],
      ])
      return { name, sources, partitions: Object.fromEntries(shown) }
    })
  }

  /** Each clock's watermark, in the form in which a plan pins it for later attempts. */
  get reached(): BatchPlan['clocks'] {
    const all = Array.from(this.#program.clocks).flatMap(([step, { name }]) => {
      const { watermark, isIdle } = this.#outputOf(step)
      return watermark > -Infinity ? [[name, watermark, isIdle] as const] : []
    })
    return all.length > 0 ? all : undefined
  }

  partitionsOf(step: Step): PartitionTime[] {
    const { name, sources, idleAfterMs } = this.#program.clocks.get(step)!
    const shown = this.#before?.clocks.find((clock) => clock.name === name)?.partitions ?? {}
    const fresh = this.#seen.get(step.id)
    const { time } = this.#plan
    return this.#plan.sources
      .filter((source) => sources.includes(source.name))
      .flatMap(({ name: source, partitions }) =>
        partitions.map(({ topic, partition, isBehind = false, isEnded = false }) => {
          const key = rangeKey({ source, topic, partition })
          const [lastSeenAt, known] = shown[key] ?? [time, null]
          const seenAt = fresh?.has(key) ? time : lastSeenAt
          const latest = Math.max(known ?? -Infinity, fresh?.get(key) ?? -Infinity)
          const isQuiet = time - seenAt > idleAfterMs
          const isIdle = isEnded || (!isBehind && isQuiet)
          return { key, source, topic, partition, seenAt, latest, isBehind, isEnded, isQuiet, isIdle }
        }),
      )
  }

  #outputOf(step: Step): Flow {
    if (step.role === 'keyed') {
      const input = this.#inputOf(step as StatefulStep)
      const own = (this.#holds.has(step) ? this.#holds.get(step) : this.#stored(step as StatefulStep)?.hold) ?? Infinity
      return { ...input, watermark: Math.min(Math.floor(input.watermark), own), hold: Math.min(input.hold, own) }
    }
    const { name, delayMs, advanceWhenIdle } = this.#program.clocks.get(step)!
    const pinned = this.#plan.clocks?.find(([other]) => other === name)
    if (pinned) return { watermark: pinned[1], isIdle: pinned[2], hold: Infinity }
    const all = this.partitionsOf(step)
    const active = all.filter(({ isIdle }) => !isIdle).map(({ latest }) => latest)
    const idleForMs = advanceWhenIdle && all.length > 0 ? this.#plan.time - most(all.map(({ seenAt }) => seenAt)) : 0
    const reached = active.length > 0 ? least(active) : most(all.map(({ latest }) => latest)) + idleForMs
    return { watermark: reached - delayMs, isIdle: active.length === 0, hold: Infinity }
  }

  #inputOf(step: StatefulStep): Flow {
    const known = this.#inputs.get(step)
    if (known) return known
    const { sides } = step.state
    const parents = (sides?.stream ?? step.inputs[0]!).time.parents!
    const own = together(parents.map((parent) => this.#outputOf(parent)))
    const flow = sides ? this.#withTable(own, parents, sides.table.time.parents!) : own
    const input = { ...flow, watermark: Math.max(flow.watermark, this.#stored(step)?.watermark ?? -Infinity) }
    this.#inputs.set(step, input)
    return input
  }

  /**
   * Tables change seldom, so one holds its join back only while it has updates that are unread. Its updates wait for the
   * watermark, and would pile up beside an idle stream. So time then goes on with the table, but well behind it.
   */
  #withTable(stream: Flow, streamParents: readonly Step[], tableParents: readonly Step[]): Flow {
    const bounds = tableParents.map((parent) => {
      const clock = this.#program.clocks.get(parent)
      if (clock === undefined) return boundOf(this.#outputOf(parent))
      const unread = this.partitionsOf(parent).filter(({ isBehind }) => isBehind)
      return least(unread.map(({ latest }) => latest - clock.delayMs))
    })
    const isResting = stream.isIdle && stream.watermark > -Infinity
    const driftMs = most(
      streamParents.flatMap(clocksBefore).map((clock) => this.#program.clocks.get(clock)!.maxDriftMs),
    )
    const tableTime = isResting ? most(tableParents.map((parent) => this.#outputOf(parent).watermark)) : -Infinity
    const watermark = Math.max(stream.watermark, Math.min(tableTime - driftMs, stream.hold))
    return { ...stream, watermark: Math.min(watermark, least(bounds)) }
  }

  #stored({ state }: StatefulStep) {
    return this.#before?.operators.find(({ name }) => name === state.name)
  }
}

const boundOf = ({ watermark, isIdle, hold }: Flow) => (isIdle ? hold : watermark)

/** An idle parent counts only for what it holds. Once all are idle, time goes as far as any of them has come. */
function together(parents: readonly Flow[]): Flow {
  const isIdle = parents.every((parent) => parent.isIdle)
  const furthest = isIdle ? most(parents.map(({ watermark }) => watermark)) : Infinity
  return {
    watermark: Math.min(least(parents.map(boundOf)), furthest),
    isIdle,
    hold: least(parents.map(({ hold }) => hold)),
  }
}

/** The clocks whose time reaches a step, also through other operators. For a clock, that is itself. */
export function clocksBefore(step: Step): Step[] {
  const found = new Set([step])
  for (const each of found)
    if (each.role === 'keyed') for (const parent of each.inputs[0]!.time.parents!) found.add(parent)
  return [...found].filter(({ role }) => role === 'operator')
}
