// One task's handling of bad records. `core/skip-list.ts` explains the protocol.

import type { Task } from '../../api/batch.ts'
import { MillraceError } from '../../common/errors.ts'
import type { FailureCode } from '../../common/failure-codes.ts'
import { hashOf } from '../../common/hash.ts'
import { describePartition } from '../../kafka/partitions.ts'
import type { Step } from '../core/graph.ts'
import type { Origin, Push } from '../core/operator.ts'
import type { DeadLetter } from '../core/sink.ts'
import {
  countOf,
  entriesOf,
  type Failed,
  type FailedRecords,
  isOfRecords,
  OTHER_ERROR,
  type SkipList,
} from '../core/skip-list.ts'
import type { ReadContext } from '../core/source.ts'
import { StepError } from '../core/user-error.ts'
import { itemText } from '../core/values.ts'

/** A record's offset; the same with its range, where that is not the partition's; or an item that has no offset. */
type KnownOrigin = number | { offset: number; task: Task } | { step: Step; text: string }

/** Which stage writes the dead letters, and whether it also writes those of its source's listed records. */
type LetterDuty = { stage: number; isFirst: boolean }

type Listed = { error: string; round: number }

/** Errors that are about one record's content. */
const ABOUT_A_RECORD: FailureCode[] = [
  'UserCodeError',
  'DecodeFailed',
  'InvalidKey',
  'NotStorable',
  'BadRecord',
  'RetriesExhausted',
]
const MAX_ERROR_LENGTH = 500
/** Past this many failures, a task leaves the file and line out of its messages. */
const MAX_DETAILED = 1000
/** Past this many different messages, a task reports any new one as `OTHER_ERROR`. */
const MAX_MESSAGES = 10_000
/** One part of the dead letters covers at most this many offsets. */
const OFFSETS_PER_PART = 4096
/** The rounds that a task keeps to itself are numbered from here. */
const FIRST_OWN_ROUND = 1_000_000

export class RecordErrorHandler {
  /** The origin of the item that is going through the stage. */
  origin: Origin
  /** The task of the partition that is going through, or within a block that of the range. */
  task!: Task
  /** Whether something has failed in this partition. */
  isTainted = false
  /** What this pass has found. */
  failures: Failed[] = []
  readonly isTolerant: boolean
  /** How many of the records and items that it leaves out are not in the plan. */
  unlistedCount = 0
  /** Undefined without dead letters. */
  readonly #letterDuty: LetterDuty | undefined
  readonly #records = new Map<string, (FailedRecords & Listed)[]>()
  readonly #items = new Map<string, Listed>()
  /** How often each item has come in this partition, since equal ones may fare differently. */
  readonly #seen = new Map<string, number>()
  readonly #messages = new Map<string, string>()
  #letters = new Map<string, { isListed: boolean; ids: string[]; letters: DeadLetter[] }>()
  /** The parts of dead letters that this partition has begun. */
  #ownParts: string[] = []
  #failureCount = 0
  #ownRounds = 0

  constructor(isTolerant: boolean, skipList: SkipList | undefined, letterDuty?: LetterDuty) {
    this.isTolerant = isTolerant
    this.#letterDuty = letterDuty
    if (skipList) this.#list(entriesOf(skipList))
  }

  /** Leaves out from now on what this pass has found. */
  startOver(): void {
    const round = FIRST_OWN_ROUND + this.#ownRounds++
    const failures = withoutOverlap(this.failures)
    this.#list(failures.map((failed) => ({ ...failed, round })))
    this.unlistedCount += countOf(failures)
    this.failures = []
    this.#letters.clear()
  }

  startPartition(task: Task): void {
    this.#dropTaintedLetters()
    this.#ownParts = []
    this.task = task
    this.origin = undefined
    this.isTainted = false
    this.#seen.clear()
  }

  /** What tells the reader of the current range which records to leave out. */
  skipsOfRange(): ReadContext['skips'] {
    const { task } = this
    const source = task.offsetRange!.source
    const runs = this.#records.get(`${task.partitionId} ${source}`)?.toSorted((a, b) => b.from - a.from)
    if (runs === undefined) return undefined
    return (offset, raw) => {
      while ((runs.at(-1)?.until ?? Infinity) <= offset) runs.pop()
      const run = runs.at(-1)
      if (run === undefined || run.from > offset) return false
      if (this.#letterDuty && (this.#letterDuty.isFirst || run.round >= FIRST_OWN_ROUND))
        this.#keepLetter(
          { record: raw(), error: run.error, task },
          run,
          `#${Math.floor(offset / OFFSETS_PER_PART)}`,
          `${offset}`,
        )
      return true
    }
  }

  lasting(origin: Origin, task = this.task): Origin {
    return typeof origin === 'number' ? { offset: origin, task } : origin
  }

  /** The range and the offset of the record that an item came from, if that is known. */
  recordOf(origin: Origin): { offset: number; task: Task } | undefined {
    const known = this.lasting(origin) as Exclude<KnownOrigin, number> | undefined
    return known && 'offset' in known ? known : undefined
  }

  /** The offset of the record that is going through the stage, if it is known. */
  get offset(): number | undefined {
    return typeof this.origin === 'number' ? this.origin : this.recordOf(this.origin)?.offset
  }

  /** Throws `error` on, unless bad records are tolerated and it is about this one. */
  fail(origin: Origin, error: unknown): void {
    const record = this.recordOf(origin)
    const code = error instanceof StepError || error instanceof MillraceError ? error.code : 'InternalError'
    if (!this.isTolerant || origin === undefined || !ABOUT_A_RECORD.includes(code)) {
      if (!(error instanceof StepError) || record === undefined) throw error
      throw error.at({ offset: record.offset, input: describePartition(record.task.offsetRange!) })
    }
    const message = this.#messageOf(error as StepError | MillraceError)
    this.isTainted = true
    if (record === undefined) {
      const { step, text } = origin as { step: Step; text: string }
      return void this.failures.push({ step: step.id, hash: hashOf(text), error: message })
    }
    const { offset, task } = record
    const run = {
      source: task.offsetRange!.source,
      range: task.partitionId,
      from: offset,
      until: offset + 1,
      error: message,
    }
    const last = this.failures.at(-1)
    const isNext =
      last && isOfRecords(last) && last.range === run.range && last.until === offset && last.error === message
    if (isNext) last.until++
    else this.failures.push(run)
  }

  /** Runs `work` for an item that has no offset, unless the item is left out. */
  forItem(step: Step, identity: unknown, item: unknown, work: () => unknown): void {
    // Later steps may change the item in place, so its text is taken now.
    const origin = this.tracksItems ? { step, text: this.#numbered(step, itemText(identity)) } : undefined
    const hash = origin && this.#items.size > 0 ? hashOf(origin.text) : undefined
    const listed = hash && this.#items.get(`${step.id}/${hash}`)
    if (listed) {
      const letter = { step, item, error: listed.error, task: this.task }
      if (this.#letterDuty)
        this.#keepLetter(letter, listed, `${this.#letterDuty.stage}.${step.id}`, `${step.id}/${hash}`)
      return
    }
    try {
      this.origin = origin
      work()
    } catch (thrown) {
      this.fail(origin, StepError.of(step, thrown))
    }
  }

  /** Wraps what follows a step whose items have no offsets. */
  guard(step: Step, next: Push, identityOf = (item: unknown) => item): Push {
    if (this.tracksItems) return (item) => this.forItem(step, identityOf(item), item, () => next(item))
    return (item) => {
      this.origin = undefined
      next(item)
    }
  }

  /** Hands over dead letters, in parts that are the same in every rerun. With `onlyUnlisted`, the others stay. */
  takeLetters(onlyUnlisted: boolean): [part: string, letters: DeadLetter[]][] {
    this.#dropTaintedLetters()
    const taken = [...this.#letters].filter(([, { isListed }]) => !(onlyUnlisted && isListed))
    for (const [key] of taken) this.#letters.delete(key)
    return taken.map(([key, { isListed, ids, letters }]) => [
      isListed ? key : `${key.replace(/\d+$/, '')}${hashOf(ids.toSorted())}`,
      letters,
    ])
  }

  get tracksItems(): boolean {
    return this.isTolerant || this.#items.size > 0
  }

  #list(entries: readonly (Failed & Listed)[]): void {
    for (const entry of entries) {
      if (!isOfRecords(entry)) this.#items.set(`${entry.step}/${entry.hash}`, entry)
      else if (!this.#records.get(`${entry.range} ${entry.source}`)?.push(entry))
        this.#records.set(`${entry.range} ${entry.source}`, [entry])
    }
  }

  #keepLetter(letter: DeadLetter, { round }: Listed, group: string, id: string): void {
    const { offsetRange, partitionId } = letter.task
    // Version 0.1.0 marked each dead letter by itself.
    const key = `${offsetRange?.source ?? ''}/${partitionId}/${round === 0 ? `${id}/1` : `${group}/r${round}`}`
    const part = this.#letters.get(key) ?? { isListed: round < FIRST_OWN_ROUND, ids: [], letters: [] }
    if (part.ids.push(id) === 1) this.#ownParts.push(key)
    part.letters.push(letter)
    this.#letters.set(key, part)
  }

  /** A partition in which something has failed may not have come to all the items of a part. */
  #dropTaintedLetters(): void {
    if (this.isTainted) for (const key of this.#ownParts) this.#letters.delete(key)
  }

  #messageOf(error: StepError | MillraceError): string {
    const isDetailed = this.#failureCount++ < MAX_DETAILED
    const brief = (error instanceof StepError ? error.brief : error.message).slice(0, 2 * MAX_ERROR_LENGTH)
    if (!this.#messages.has(brief) && this.#messages.size < MAX_MESSAGES) {
      const whole = isDetailed && error instanceof StepError ? error.summarize().message : brief
      this.#messages.set(brief, whole.split('\n', 1)[0]!.slice(0, MAX_ERROR_LENGTH))
    }
    return this.#messages.get(brief) ?? OTHER_ERROR
  }

  #numbered(step: Step, text: string): string {
    const key = `${step.id}/${text}`
    const nth = this.#seen.get(key) ?? 0
    this.#seen.set(key, nth + 1)
    return `${this.task.offsetRange?.source ?? ''}/${this.task.partitionId}/${nth}/${text}`
  }
}

/** Two steps may both blame one record or item. */
export function withoutOverlap(failures: readonly Failed[]): Failed[] {
  const reached = new Map<number, number>()
  const runs = failures
    .filter(isOfRecords)
    .sort((a, b) => a.from - b.from)
    .flatMap((run) => {
      const from = Math.max(run.from, reached.get(run.range) ?? 0)
      reached.set(run.range, Math.max(from, run.until))
      return from < run.until ? { ...run, from } : []
    })
  const items = new Map(failures.flatMap((each) => (isOfRecords(each) ? [] : [[`${each.step}/${each.hash}`, each]])))
  return [...runs, ...items.values()]
}
