// What an operator gives the engine, and what it gets. CONTRIBUTING.md walks through writing one.

import type { Task } from '../../api/batch.ts'
import type { Attempt } from './attempt.ts'
import type { Combine, Pairs } from './combiner.ts'
import type { ClockSpec, Stamp } from './event-time.ts'
import type { Step } from './graph.ts'
import type { Warn } from './warnings.ts'

/** Takes one item through the rest of a stage, synchronously. */
export type Push = (item: unknown) => void

/** What an item came from. An operator that holds items for later keeps it with them, and does not look into it. */
export type Origin = number | object | undefined

/** What every step that a task runs can ask of the task. */
export interface StepContext {
  readonly attempt: Attempt
  /** Aborts when the attempt is called off. */
  readonly signal: AbortSignal
  /** The origin of the item that is going through the stage. */
  origin(): Origin
  /** Runs `work` for an item that was held. If that throws, the failure is the item's. */
  resume(origin: Origin, work: () => void): void
  /** Makes `error` an item's failure. This throws it on, unless the job sets bad records aside. */
  fail(origin: Origin, error: unknown): void
  /** Runs user code that may wait, under the watchdog. */
  watch<Result>(work: () => Result | Promise<Result>): Promise<Result>
  /** The same, and again after each transient error. Only the last try counts in the job's counters. */
  retry<Result>(work: () => Result | Promise<Result>, policy?: StepRetry): Promise<Result>
}

export interface StepRetry {
  /** After this many tries it throws `RetriesExhausted`. Default: no limit. */
  attempts?: number
  isTransient?: (error: unknown) => boolean
  /** Is awaited before each try, and not under the watchdog. It is for a wait that a server has asked for. */
  before?: () => unknown
}

/** An operator that is fused with the steps around it. */
export interface OperatorSpec {
  role: 'operator'
  /** It takes the second stream of the step before it, such as its late items. */
  takesSide?: boolean
  /** It keeps all of a partition's items in memory. */
  holdsPartition?: boolean
  /** What it emits comes from a whole partition, and not from one item. */
  mergesItems?: boolean
  /** It calls `origin()`. */
  needsOrigin?: boolean
  /** It reads the stamp's lane and place, and not only its time. */
  readsLanes?: boolean
  clock?: ClockSpec
  /** The name of the state for which it sorts out late items. */
  admitsTo?: string
  open(context: OperatorContext): Operator
}

export interface OperatorContext extends StepContext {
  emit: Push
  emitSide: Push
  readonly stamp: Stamp
  readonly warn: Warn
  /** For an operator with a `clock`: credits a time to the partition that is going through. */
  readonly noteTime: (time: number) => void
  /** Gives the stamp the lane and the place of the record that is going through. */
  readonly stampPlace: () => void
  /** For a side of a join: lets the driver see whether the sides' keys can ever be equal. */
  readonly noteKey: (key: unknown) => void
}

/** The task compiles all but the last form into the chain, which saves calls for each item. */
export type Operator =
  /** `check` returns the result or throws. By default it refuses a promise. */
  | { transform: (item: unknown) => unknown; check?: (result: unknown) => unknown }
  | { accepts: (item: unknown) => unknown }
  | { expand: (item: unknown) => unknown }
  | { pushPair: (key: unknown, value: unknown) => void }
  | { push: Push; endPartition?(task: Task): void | Promise<void> }

/** An operator behind a shuffle. It starts a stage, and works on one key group at a time. */
export interface KeyedOperatorSpec {
  role: 'keyed'
  exchange: Exchange
  state?: StateSpec
  /** Which of its streams has items even in a batch without input. */
  emitsUnprompted?: 'main' | 'side'
  /** Its items have the event time that they had at this step, if any. It must set the stamp for each. */
  keepsTimeOf?: Step
  /** The part of an emitted item that is the same in every rerun, whatever the order of arrival. Default: all of it. */
  identityOf?: (item: unknown) => unknown
  open(context: KeyedContext): KeyedOperator
}

export interface Exchange {
  /** Pairs go by their key. Other items stay with their partition, or are dealt out over a number of partitions. */
  by: 'key' | 'partition' | number
  combine: Combine
  /** Items are `[key, value, slice]`, where the slice is a number, and only values of one slice are combined. */
  isSliced?: boolean
  /** Each value is a short array that the operator has put around the item. */
  wrapsValues?: boolean
  /** Where items are dealt out, those of one record stay together. */
  keepsRecordsWhole?: boolean
  /** A value for the key null, which is there in every batch. */
  seed?: unknown
}

export interface KeyedContext {
  readonly batchTime: number
  /** Whether the batch's time is a multiple of the step's slide. */
  readonly isDue: boolean
  /** With this batch's items. It is -Infinity for an operator that is not on event time. */
  readonly watermark: number
  /** Only in a bounded job's last batch, in which all that waits must fire: the latest time that any item has had. */
  readonly endOfTime: number | undefined
  readonly before: OperatorBefore
  /** An operator whose results have event time sets this before each. */
  readonly stamp: Stamp
  /** Whether any later step reads the stamp's lane and place. If not, they need not be set. */
  readonly needsLanes: boolean
  /** False unless bad records are set aside. `forItem` then only calls `work`, and an operator may do so itself. */
  readonly tracksItems: boolean
  readonly state: StateHandles
  readonly emit: Push
  /** Undefined if nothing takes the second stream. */
  readonly emitSide: Push | undefined
  /** Names the key in whatever `work` throws. */
  readonly forKey: <Result>(key: StateKey, work: () => Result) => Result
  /** Runs `work` for one input item, whose failure it then is. `identity` must be the same in every rerun. */
  readonly forItem: (identity: unknown, item: unknown, work: () => unknown) => void
}

/** The engine calls these in the order in which they stand, for each key group that has input or state. */
export interface KeyedOperator {
  /** Rewrites state that was stored under an earlier `StateSpec.layout`. */
  upgrade?(fromLayout: number): void
  /** Called for each slice. Without slices, it is called once, also with no pairs. */
  onInput(pairs: Pairs, slice: number): void
  /** This is the place to fire timers. */
  end?(): Outlook | void
}

/** What an operator still has to do in one key group. Infinity stands for nothing. */
export interface Outlook {
  /** The batch time, or on event time the watermark, at which it next has work without input. */
  nextTimer: number
  /** The earliest time of anything that it may still emit without input. The last batch of a bounded job is for that. */
  hold?: number
  /** The highest that any group gives is kept for good, as `before.mark`. */
  mark?: number
}

/** An operator as the last commit left it. */
export interface OperatorBefore {
  readonly layout: number
  readonly watermark: number
  /** The watermark less the operator's lateness. It never goes back. */
  readonly lateUntil: number
  readonly mark: number
}

export interface StateSpec {
  /** Stored state is found by this name, and is refused if its `kind` or `holds` differs. */
  name: string
  kind: string
  /** What the values are, where one kind of operator can keep several sorts. */
  holds?: string
  /** The version of the way in which the operator uses its handles. Default: 1. */
  layout?: number
  /** The version that the job has given its values. */
  version: number
  /** By handle, what converts an entry of an earlier `version`. Absent if the job has no `migrate`. */
  migrations?: Record<string, Migration>
  /** The shape of each handle, by name. State of version 0.1.0 is the value handle `main`. */
  handles: Record<string, Shape>
  /** Handles that only point into the others, and whose entries are not counted. */
  indexes?: readonly string[]
  /** Makes it an operator on event time, which follows its input's watermark. */
  eventTime?: { latenessMs: number }
  /** For a join with a table: the last step of each side. */
  sides?: { table: Step; stream: Step }
  /** For a window on batch time, whose slides run even after downtime: how long an item stays in it. */
  windowMs?: number
  /** The first pairs of `main`, for an operator that has never run. */
  initial?: () => unknown
}

export type Shape = 'value' | 'list' | 'map'

export type Migration = (stored: unknown, where: { fromVersion: number; key: unknown }) => unknown

/** A key's canonical text, from `encodeKey`. */
export type StateKey = string

/** One operator's state in one key group. Handles store copies, and hand out copies. Each entry has a time, by default 0. */
export interface StateHandles {
  value<Value>(name: string): ValueState<Value>
  list<Value>(name: string): ListState<Value>
  map<Value>(name: string): MapState<Value>
}

export interface Timer {
  key: StateKey
  time: number
}

/** A handle's entries are its timers. Finding the earliest costs the same however many there are. */
export interface Timers<Entry extends Timer = Timer> {
  earliest(): Entry | undefined
}

/** The entries before `until`, in order of time. The caller must delete each, or give it a later time. */
export function* dueIn<Entry extends Timer>(timers: Timers<Entry>, until: number): Generator<Entry> {
  for (let next = timers.earliest(); next !== undefined && next.time < until; next = timers.earliest()) yield next
}

/** Like `dueIn`, but it also gives the entries at `time` itself. */
export function* dueBy<Entry extends Timer>(timers: Timers<Entry>, time: number): Generator<Entry> {
  for (let next = timers.earliest(); next !== undefined && next.time <= time; next = timers.earliest()) yield next
}

export function earliestIn(timers: Timers): number {
  return timers.earliest()?.time ?? Infinity
}

export interface ValueState<Value> extends Timers {
  get(key: StateKey): Value | undefined
  set(key: StateKey, value: Value, time?: number): void
  /** The same as `get` and `set` with the text of `encodeValue`, for an operator that makes its own copies. */
  getText(key: StateKey): string | undefined
  setText(key: StateKey, text: string, time?: number): void
  timeOf(key: StateKey): number | undefined
  delete(key: StateKey): void
  /** In no particular order. The key being visited may be set or deleted. */
  keys(): Iterable<StateKey>
}

export interface ListState<Value> extends Timers {
  /** Costs the same however long the list is, and so does `length`. */
  append(key: StateKey, values: Iterable<Value>, time?: number): void
  length(key: StateKey): number
  values(key: StateKey): Iterable<Value>
  /** Removes the values with a time up to and including this. */
  dropUntil(key: StateKey, time: number): void
  clear(key: StateKey): void
}

export interface MapState<Value> extends Timers<Timer & { field: unknown }> {
  get(key: StateKey, field: unknown): Value | undefined
  set(key: StateKey, field: unknown, value: Value, time?: number): void
  timeOf(key: StateKey, field: unknown): number | undefined
  delete(key: StateKey, field: unknown): void
  /** Both are in the order of the fields' texts. */
  fields(key: StateKey): unknown[]
  entries(key: StateKey): [field: unknown, value: Value][]
}
