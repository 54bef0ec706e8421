import { randomBytes } from 'node:crypto'
import type { JobPosition } from '../../checkpoint/record.ts'
import type { OperatorPosition, Shard, StatePosition } from '../../checkpoint/state-record.ts'
import type { Program, StatefulStep } from '../../job/program.ts'
import type { EventTimeSeen, Run } from '../../rpc/messages.ts'
import type { LogLocation } from '../../state/log/log.ts'
import type { Persisted, StateInput, StateRef, StateSummary } from '../../state/messages.ts'
import type { Slot } from '../placement/assignment.ts'
import { advanceClock, eventTimeOf } from './watermark.ts'

export interface StateRunOptions {
  program: Program
  /** With its plan and its state. */
  position: JobPosition
  location: LogLocation
  epoch: number
  run: Run
}

/** Deltas below this are never worth a snapshot. */
const MIN_DELTA_BYTES = 64 * 1024

/** The state's part in one attempt: what each core is told, and the pointers that the commit is to store. */
export class StateRun {
  /** Whether there is anything that a commit must keep. */
  isChanged = false
  readonly summaries: StateSummary[] = []
  readonly #options: StateRunOptions
  readonly #before: StatePosition
  readonly #operators: Map<string, OperatorPosition>
  readonly #changedSlots = new Set<Slot>()

  constructor(options: StateRunOptions) {
    this.#options = options
    this.#before = options.position.state!
    this.#operators = new Map(this.#before.operators.map((operator) => [operator.name, operator]))
  }

  /** Call it once the step's parents have run. Returns what a core with those groups needs. */
  begin(step: StatefulStep, seen: readonly EventTimeSeen[]): (groups: readonly number[]) => StateInput {
    const { program, position } = this.#options
    const before = this.#operators.get(step.state.name)!
    const clock = eventTimeOf(step) && advanceClock(program, step, position, seen)
    // A partition's wait to count as idle must start at a time that is kept.
    const hasNewPartition = Object.keys(clock?.partitions ?? {}).some((key) => !before.partitions?.[key])
    this.isChanged ||= before.isNew === true || hasNewPartition
    this.#operators.set(before.name, { ...before, ...clock })
    const watermark = position.plan?.isFinal ? Number.MAX_SAFE_INTEGER : clock?.watermark
    return (groups) => ({
      ref: this.#ref(groups),
      table: before.table,
      isNew: before.isNew === true,
      wakeAt: before.wakeAt,
      watermark,
    })
  }

  end({ state: { name } }: StatefulStep, results: readonly { slot: Slot; state: StateSummary }[]): void {
    const wakeAt = Math.min(...results.map(({ state }) => state.wakeAt ?? Infinity))
    const keys = results.reduce((total, { state }) => total + state.keys, 0)
    this.#operators.set(name, {
      ...this.#operators.get(name)!,
      isNew: undefined,
      keys,
      wakeAt: wakeAt === Infinity ? undefined : wakeAt,
    })
    for (const { slot, state } of results) {
      this.summaries.push(state)
      if (state.isChanged) this.#changedSlots.add(slot)
    }
  }

  /** Has the cores append their changes to the log. Those entries count only once the result is committed. */
  async persist(keyGroups: ReadonlyMap<Slot, number[]>): Promise<StatePosition> {
    const { epoch, run } = this.#options
    const before = this.#before
    const operators = [...this.#operators.values()]
    if (this.#changedSlots.size === 0) return { ...before, operators }
    this.isChanged = true
    const snapshots = dueForSnapshot(before.shards)
    const stamp = `${epoch}.${run.batchId}.${run.attempt}.${randomBytes(4).toString('base64url')}`
    const writers = [...keyGroups].filter(([slot]) => snapshots.length > 0 || this.#changedSlots.has(slot))
    const results = await Promise.all(
      writers.map(([{ executor, core }, groups]) =>
        executor.call<Persisted>(core, { kind: 'persist', run: run.key, stamp, ref: this.#ref(groups), snapshots }),
      ),
    )
    const heads = Object.entries({
      ...before.heads,
      ...Object.fromEntries(results.flatMap(({ value }) => value.heads)),
    })
    const appends = Map.groupBy(
      results.flatMap(({ value }) => value.appends),
      ({ shard }) => shard,
    )
    const shards = before.shards.map((shard, index) =>
      withAppends(shard, appends.get(index) ?? [], snapshots.includes(index)),
    )
    return { ...before, operators, shards, heads: Object.fromEntries(heads.filter(([, head]) => head !== '')) }
  }

  #ref(groups: readonly number[]): StateRef {
    const { heads, shards, operators } = this.#before
    return {
      job: this.#options.run.jobId,
      log: this.#options.location,
      shards: shards.map(({ from, until }) => ({ from, until })),
      heads: groups.map((group) => [group, heads[group] ?? '']),
      tables: operators.map(({ table }) => table),
    }
  }
}

/** Shards fill at the same pace. They take turns, unless one's deltas are already twice its snapshot. */
function dueForSnapshot(shards: readonly Shard[]): number[] {
  const ratios = shards.map(({ deltaBytes, snapshotBytes }) => deltaBytes / Math.max(snapshotBytes, MIN_DELTA_BYTES))
  const fullest = ratios.indexOf(Math.max(...ratios))
  return ratios.flatMap((ratio, index) => (ratio > (index === fullest ? 1 : 2) ? index : []))
}

function withAppends(shard: Shard, appends: Persisted['appends'], isSnapshot: boolean): Shard {
  const bytes = appends.reduce((total, append) => total + append.bytes, 0)
  const until = Math.max(shard.until, ...appends.map((append) => append.until))
  if (!isSnapshot) return { ...shard, until, deltaBytes: shard.deltaBytes + bytes }
  return { from: Math.min(until, ...appends.map(({ from }) => from)), until, snapshotBytes: bytes, deltaBytes: 0 }
}
