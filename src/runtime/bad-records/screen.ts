import { inspect } from 'node:util'
import type { Task } from '../../api/batch.ts'
import type { Step } from '../../api/graph.ts'
import type { KafkaRecord } from '../../api/record.ts'
import { MillraceError } from '../../common/errors.ts'
import { hashOf } from '../../common/hash.ts'
import { describePartition } from '../../kafka/partitions.ts'
import type { Push } from '../executor/operators/sink.ts'
import { explained as explainedAt, StepError } from '../job/user-error.ts'
import { encodeKey } from '../state/values.ts'
import { type BadRun, type Condemned, type Suspect, unpackRuns } from './condemned.ts'

export type RawRecord = KafkaRecord<Buffer | null, Buffer | null>

/**
 * What an item came from: a record's offset, in a receiver's block with the task of its range, or after a shuffle or
 * `mapPartitions` the item that came out of it.
 */
export type Origin = number | { offset: number; task: Task } | { step: Step; text: string } | undefined

/** An origin that stays meaningful after its partition has ended. */
export interface Place {
  origin: Origin
  task: Task
}

export type LeftOut = { error: string; task: Task } & (
  | { record: RawRecord }
  | { step: Step; item: unknown; hash: string }
)

/** Errors that are about one record's content. */
const ABOUT_A_RECORD = ['UserCodeError', 'DecodeFailed', 'InvalidKey', 'NotStorable', 'BadRecord']
const MAX_ERROR_LENGTH = 500

/**
 * One task's handling of bad records. A failure may have left half a record's items in a combiner, so nothing is patched
 * up: the task notes what failed and withholds that partition's outputs, and the batch runs again without those records.
 */
export class Screen {
  /** Of the item that is going through the stage. */
  origin: Origin
  /** Whether something has failed in this partition. */
  isTainted = false
  readonly suspects: Suspect[] = []
  readonly leftOut: LeftOut[] = []
  readonly isTolerant: boolean
  readonly #condemned: Condemned | undefined
  readonly #items: Map<string, string>
  #task!: Task
  #runs: BadRun[] = []
  /** How often each item has come in this partition, since equal ones may fare differently. */
  readonly #seen = new Map<string, number>()

  constructor(isTolerant: boolean, condemned: Condemned | undefined) {
    this.isTolerant = isTolerant
    this.#condemned = condemned
    this.#items = new Map(condemned?.items.map(([step, hash, error]) => [`${step}/${hash}`, condemned.errors[error]!]))
  }

  get #isNeeded(): boolean {
    return this.isTolerant || this.#items.size > 0
  }

  get place(): Place {
    return { origin: this.origin, task: this.#task }
  }

  get hasCondemnedRecords(): boolean {
    return this.#runs.length > 0
  }

  get task(): Task {
    return this.#task
  }

  startPartition(task: Task): void {
    this.enterRange(task)
    this.#seen.clear()
    this.isTainted = false
  }

  /** A receiver's block is one partition with several ranges. */
  enterRange(task: Task): void {
    const own = this.#condemned?.records.find(
      ([source, range]) => source === task.offsetRange?.source && range === task.partitionId,
    )
    this.#task = task
    this.#runs = unpackRuns(own?.[2] ?? []).reverse()
    this.origin = undefined
  }

  /** Offsets must come in order. */
  leavesOut(offset: number, raw: () => RawRecord): boolean {
    while ((this.#runs.at(-1)?.until ?? Infinity) <= offset) this.#runs.pop()
    const run = this.#runs.at(-1)
    if (run === undefined || run.from > offset) return false
    this.leftOut.push({ record: raw(), error: this.#condemned!.errors[run.error]!, task: this.#task })
    return true
  }

  /** Throws `error` on, unless bad records are tolerated and it is about this one. */
  blame(error: unknown, origin: Origin, task = this.#task): void {
    if (typeof origin === 'object' && 'offset' in origin) return this.#blameInBlock(error, origin)
    if (error instanceof StepError && typeof origin === 'number') error.at({ offset: origin })
    if (!this.isTolerant || origin === undefined) throw error
    const explained = error instanceof StepError ? error.summarize() : error
    if (!(explained instanceof MillraceError) || !ABOUT_A_RECORD.includes(explained.code)) throw error
    const message = explained.message.split('\n', 1)[0]!.slice(0, MAX_ERROR_LENGTH)
    const { partitionId, offsetRange } = task
    const where =
      typeof origin === 'number'
        ? { source: offsetRange!.source, range: partitionId, offset: origin }
        : { step: origin.step.id, hash: hashOf(origin.text) }
    this.isTainted = true
    this.suspects.push({ ...where, error: message })
  }

  /** Runs `work` for an item that has no offset. `identity` must be the same when the batch runs again.  */
  admit(step: Step, identity: unknown, item: unknown, work: () => unknown): void {
    // Later steps may change the item in place, so its text is taken now.
    const origin = this.#isNeeded ? { step, text: this.#numbered(step, itemText(identity)) } : undefined
    const hash = origin && this.#items.size > 0 ? hashOf(origin.text) : ''
    const error = this.#items.get(`${step.id}/${hash}`)
    if (error !== undefined) {
      this.leftOut.push({ step, item, hash, error, task: this.#task })
      return
    }
    try {
      this.origin = origin
      work()
    } catch (thrown) {
      this.blame(thrown, origin)
    }
  }

  /** For a step whose items have no offsets. */
  guard(step: Step, next: Push, identityOf = (item: unknown) => item): Push {
    if (this.#isNeeded) return (item) => this.admit(step, identityOf(item), item, () => next(item))
    return (item) => {
      this.origin = undefined
      next(item)
    }
  }

  #blameInBlock(error: unknown, { offset, task }: { offset: number; task: Task }): void {
    try {
      this.blame(error, offset, task)
    } catch (thrown) {
      throw explainedAt(thrown, describePartition(task.offsetRange!))
    }
  }

  #numbered(step: Step, text: string): string {
    const key = `${step.id}/${text}`
    const nth = this.#seen.get(key) ?? 0
    this.#seen.set(key, nth + 1)
    return `${this.#task.offsetRange?.source ?? ''}/${this.#task.partitionId}/${nth}/${text}`
  }
}

export function itemText(item: unknown): string {
  try {
    return encodeKey(item)
  } catch {
    return inspect(item, { depth: 8, breakLength: Infinity })
  }
}
