import { randomBytes } from 'node:crypto'
import { MillraceError } from '../../../common/errors.ts'
import type { Attempt } from '../../core/attempt.ts'
import type { StatefulStep } from '../../core/graph.ts'
import type { OperatorPosition, Shard, StatePosition } from '../../core/plan.ts'
import type { LogLocation } from '../../state/log/log.ts'
import { joinOutlooks, type StateInput, type StateSummary } from '../../state/operator-state.ts'
import type { Persisted, StateRef } from '../../state/store.ts'
import type { Core } from '../placement/assignment.ts'
import type { Watermarks } from './watermarks.ts'

/** Deltas below this are never worth a snapshot. */
const MIN_DELTA_BYTES = 64 * 1024
const WARNING_SHARE = 0.8

/** The state's part in one attempt: what each core is told, and the pointers that the commit is to store. */
export class StateAttempt {
  /** Whether there is anything that a commit must keep. */
  isChanged = false
  /** What the commit is to store, once the changes are in the log. */
  position: StatePosition
  readonly summaries: StateSummary[] = []
  readonly #before: StatePosition
  readonly #watermarks: Watermarks
  readonly #attempt: Attempt
  readonly #log: { location: LogLocation; epoch: number }
  readonly #operators: Map<string, OperatorPosition>
  readonly #changedCores = new Set<Core>()

  constructor(
    before: StatePosition,
    watermarks: Watermarks,
    attempt: Attempt,
    log: { location: LogLocation; epoch: number },
  ) {
    this.position = this.#before = before
    this.#watermarks = watermarks
    this.#attempt = attempt
    this.#log = log
    this.#operators = new Map(before.operators.map((operator) => [operator.name, operator]))
  }

  /** Call it once the step's parents have run. Returns what a core with those groups needs. */
  begin(step: StatefulStep): (groups: readonly number[]) => StateInput {
    const { name, version: wanted = 1, eventTime } = step.state
    const before = this.#operators.get(name)!
    const { tables, version, isNew, lateUntil = -Infinity } = before
    const watermark = this.#watermarks.of(step)
    const endOfTime = this.#watermarks.endOfTime(step)
    this.isChanged ||= isNew === true || version !== wanted
    if (watermark !== undefined)
      this.#operators.set(name, {
        ...before,
        watermark,
        lateUntil: Math.max(lateUntil, watermark - eventTime!.latenessMs),
      })
    return (groups) => ({ ref: this.#ref(groups), tables, version, isNew, watermark, endOfTime })
  }

  end(step: StatefulStep, results: readonly { core: Core; state: StateSummary }[]): void {
    const { name, version = 1 } = step.state
    const before = this.#operators.get(name)!
    const keys = results.reduce((total, { state }) => total + state.keys, 0)
    const outlook = joinOutlooks([{ mark: before.mark }, ...results.map(({ state }) => state)])
    this.#operators.set(name, { ...before, ...outlook, version, isNew: undefined, keys })
    this.#watermarks.noteHold(step, outlook.hold)
    for (const { core, state } of results) {
      this.summaries.push(state)
      if (state.isChanged) this.#changedCores.add(core)
    }
  }

  /** Has the cores append their changes to the log. Those entries count only once the result is committed. */
  async persist(keyGroups: ReadonlyMap<Core, number[]>): Promise<void> {
    const before = this.#before
    const { key, batchId, number } = this.#attempt
    const clocks = this.#watermarks.clocks
    this.position = { ...before, operators: [...this.#operators.values()], clocks }
    // A partition's wait to count as idle must start at a time that is kept.
    this.isChanged ||= clocks.some(({ partitions }, index) =>
      Object.keys(partitions).some((key) => !before.clocks[index]?.partitions[key]),
    )
    if (this.#changedCores.size === 0) return
    this.isChanged = true
    const snapshots = dueForSnapshot(before.shards)
    const version = `${this.#log.epoch}.${batchId}.${number}.${randomBytes(4).toString('base64url')}`
    const writers = [...keyGroups].filter(([core]) => snapshots.length > 0 || this.#changedCores.has(core))
    const results = await Promise.all(
      writers.map(([{ executor, index }, groups]) =>
        executor.call<Persisted>(index, { kind: 'persist', attempt: key, version, ref: this.#ref(groups), snapshots }),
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
    this.position = { ...this.position, shards, heads: Object.fromEntries(heads.filter(([, head]) => head !== '')) }
  }

  #ref(groups: readonly number[]): StateRef {
    const { heads, shards, operators } = this.#before
    return {
      job: this.#attempt.jobId,
      log: this.#log.location,
      shards: shards.map(({ from, until }) => ({ from, until })),
      heads: groups.map((group) => [group, heads[group] ?? '']),
      tables: operators.flatMap(({ tables }) => tables.map(({ table }) => table)),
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

export function stateProblemOf(summaries: readonly StateSummary[]): MillraceError | undefined {
  const mib = (bytes = 0) => Math.round(bytes / 2 ** 20)
  const full = summaries.find(({ bytes, maxBytes }) => bytes > maxBytes * WARNING_SHARE)
  if (full) {
    const message = `The state of one core is above ${WARNING_SHARE * 100}% of its limit of ${mib(full.maxBytes)} MiB. Add executors or memory, or keep less.`
    return new MillraceError('StateNearLimit', message)
  }
  const over = summaries.find(({ bytes, reservedBytes = Infinity }) => bytes > reservedBytes)
  const message = `The state of one core is above the ${mib(over?.reservedBytes)} MiB that its executor's memory request leaves for it, so a node that runs short evicts that pod first. Raise executors.resources.requests.memory, or add executors.`
  return over && new MillraceError('StateOverRequest', message)
}
