import { randomBytes } from 'node:crypto'
import { MillraceError } from '../../../common/errors.ts'
import type { Attempt, Limits } from '../../core/attempt.ts'
import type { StatefulStep } from '../../core/graph.ts'
import type { OperatorPosition, StatePosition } from '../../core/plan.ts'
import type { Persisted } from '../../state/chain-writer.ts'
import { joinOutlooks, type StateInput, type StateSummary } from '../../state/operator-state.ts'
import type { StateRef } from '../../state/store.ts'
import type { Core } from '../placement/assignment.ts'
import { shardsAfter } from './snapshots.ts'
import type { Watermarks } from './watermarks.ts'

const WARNING_SHARE = 0.8

interface LogAccess {
  epoch: number
  limits: Limits
  refOf(core: Core, groups: readonly number[]): StateRef
}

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
  readonly #log: LogAccess
  readonly #operators: Map<string, OperatorPosition>
  #hasChangedRows = false

  constructor(before: StatePosition, watermarks: Watermarks, attempt: Attempt, log: LogAccess) {
    this.position = this.#before = before
    this.#watermarks = watermarks
    this.#attempt = attempt
    this.#log = log
    this.#operators = new Map(before.operators.map((operator) => [operator.name, operator]))
  }

  /** Call it once the step's parents have run. Returns what a core with those groups needs. */
  begin(step: StatefulStep): (core: Core, groups: readonly number[]) => StateInput {
    const { name, eventTime } = step.state
    const before = this.#operators.get(name)!
    const { tables, layout, version, isNew, lateUntil = -Infinity } = before
    const watermark = this.#watermarks.of(step)
    const endOfTime = this.#watermarks.endOfTime(step)
    this.isChanged ||= isNew === true || layout !== (step.state.layout ?? 1) || version !== step.state.version
    if (watermark !== undefined)
      this.#operators.set(name, {
        ...before,
        watermark,
        lateUntil: Math.max(lateUntil, watermark - eventTime!.latenessMs),
      })
    return (core, groups) => ({
      ref: this.#log.refOf(core, groups),
      tables,
      layout,
      version,
      isNew,
      watermark,
      endOfTime,
    })
  }

  end(step: StatefulStep, results: readonly StateSummary[]): void {
    const { name, layout = 1, version } = step.state
    const before = this.#operators.get(name)!
    const sumOf = (field: 'keys' | 'ownBytes') => results.reduce((total, state) => total + state[field], 0)
    const outlook = joinOutlooks([{ mark: before.mark }, ...results])
    this.#operators.set(name, {
      ...before,
      ...outlook,
      layout,
      version,
      isNew: undefined,
      keys: sumOf('keys'),
      bytes: sumOf('ownBytes'),
    })
    this.#watermarks.noteHold(step, outlook.hold)
    this.summaries.push(...results)
    this.#hasChangedRows ||= results.some(({ isChanged }) => isChanged)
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
    if (!this.#hasChangedRows) return
    this.isChanged = true
    const stamp = `${this.#log.epoch}.${batchId}.${number}.${randomBytes(4).toString('base64url')}`
    // A core without changes is asked too, since it may have gone on with a snapshot.
    const results = await Promise.all(
      Array.from(keyGroups, ([core, groups]) =>
        core.executor.call<Persisted>(core.index, {
          kind: 'persist',
          attempt: key,
          stamp,
          ref: this.#log.refOf(core, groups),
        }),
      ),
    )
    const heads = Object.entries({
      ...before.heads,
      ...Object.fromEntries(results.flatMap(({ value }) => value.heads)),
    })
    const shards = shardsAfter(
      before.shards,
      results.flatMap(({ value }) => value.shards),
      this.#log.limits.minGarbageChars,
    )
    this.position = { ...this.position, shards, heads: Object.fromEntries(heads.filter(([, head]) => head !== '')) }
  }
}

/** The share that a core's state has of the disk that it could have. */
export function diskShareOf({ disk }: StateSummary): number {
  return disk ? disk.bytes / (disk.bytes + disk.freeBytes) : 0
}

export function stateProblemOf(summaries: readonly StateSummary[]): MillraceError | undefined {
  const mib = (bytes = 0) => Math.round(bytes / 2 ** 20)
  if (summaries.some((summary) => diskShareOf(summary) > WARNING_SHARE)) {
    const message = `The state of one core takes more than ${WARNING_SHARE * 100}% of the disk that is left for it. Add executors or disk, or keep less.`
    return new MillraceError('StateNearLimit', message)
  }
  const over = summaries.find(({ memoryBytes, reservedBytes = Infinity }) => memoryBytes > reservedBytes)
  const message = `One core keeps more state in memory than the ${mib(over?.reservedBytes)} MiB that its executor's memory request leaves for it, so a node that runs short evicts that pod first. Raise executors.resources.requests.memory, or lower state.maxBytesPerCore.`
  return over && new MillraceError('StateOverRequest', message)
}
