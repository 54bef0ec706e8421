import { asIterable, asPair } from '../../api/checks.ts'
import type { Attempt } from '../core/attempt.ts'
import type { Pairs } from '../core/combiner.ts'
import type { KeyedContext, KeyedOperator, Outlook, StateSpec } from '../core/operator.ts'
import type { OperatorPosition } from '../core/plan.ts'
import { decodeValue, encodeKey, encodeValue, keyGroup } from '../core/values.ts'
import type { DiskUse } from './disk/scratch.ts'
import { rewrite } from './handles.ts'
import type { StateRef, StateStore } from './store.ts'
import type { Table } from './table.ts'

/** What a stateful stage needs beyond its shuffle. */
export interface StateInput extends Pick<OperatorPosition, 'tables' | 'layout' | 'version' | 'isNew'> {
  ref: StateRef
  /** With this batch's items. */
  watermark?: number
  endOfTime?: number
}

export interface StateSummary extends Pick<OperatorPosition, 'nextTimer' | 'hold' | 'mark'> {
  /** The operator's rows, and what they would take in memory. */
  keys: number
  ownBytes: number
  isChanged: boolean
  /** What all state on the core would take in memory, what it does take, and the most that it may. */
  bytes: number
  memoryBytes: number
  maxBytes: number
  disk?: DiskUse
  /** What the memory request leaves for state, in a pod without a limit. */
  reservedBytes?: number
  /** Key groups that had to be read from the log. */
  restored: number
}

/** Merges the outlooks of several key groups or cores: the earliest timer, the earliest hold and the highest mark. */
export function joinOutlooks(all: readonly Partial<Outlook>[]): Pick<OperatorPosition, 'nextTimer' | 'hold' | 'mark'> {
  const pick = (field: keyof Outlook, extreme: (a: number, b: number) => number) => {
    const known = all.map((each) => each[field] ?? NaN).filter(Number.isFinite)
    return known.length === 0 ? undefined : known.reduce((a, b) => extreme(a, b))
  }
  return { nextTimer: pick('nextTimer', Math.min), hold: pick('hold', Math.min), mark: pick('mark', Math.max) }
}

/** One stateful operator's tables and timers on one core, during one task. */
export class OperatorState {
  readonly #store: StateStore
  readonly #spec: StateSpec
  readonly #input: StateInput
  readonly #attempt: Attempt
  #restored = 0
  #outlooks: Outlook[] = []

  constructor(store: StateStore, spec: StateSpec, input: StateInput, attempt: Attempt) {
    this.#store = store
    this.#spec = spec
    this.#input = input
    this.#attempt = attempt
  }

  /** Brings the tables to what is committed. A task that starts over calls it again. */
  async reset(signal: AbortSignal): Promise<void> {
    this.#restored += await this.#store.enter(this.#attempt.key, this.#input.ref, signal)
    this.#outlooks = []
    for (const table of this.#allTables()) table.discard()
  }

  /** Every core goes through all of the initial state, and keeps the keys of its own groups. */
  async loadInitial(forKey: KeyedContext['forKey'], signal: AbortSignal): Promise<void> {
    if (!this.#input.isNew || this.#spec.initial === undefined) return
    const { batchTime, keyGroups } = this.#attempt
    const own = new Set(this.#input.ref.heads.map(([group]) => group))
    for (const pair of asIterable(await this.#spec.initial())) {
      const [key, value] = asPair(pair)
      const [group, keyText] = [keyGroup(key, keyGroups), encodeKey(key)]
      if (own.has(group)) forKey(keyText, () => this.table(group, 'main').set(keyText, batchTime, encodeValue(value)))
      if (this.#store.isOverdrawn) await this.makeRoom(signal)
    }
  }

  table(group: number, name: string): Table {
    return this.#store.group(group).table(this.#input.tables.find((each) => each.name === name)!.table)
  }

  /** Takes one key group through the operator, unless the group has neither input nor state. */
  run(
    group: number,
    input: ReadonlyMap<number, Pairs>,
    open: () => KeyedOperator,
    forKey: KeyedContext['forKey'],
  ): void {
    const isEmpty = this.#tablesOf(group).every(({ size }) => size === 0)
    if (isEmpty && input.values().every(({ keys }) => keys.length === 0)) return
    const operator = open()
    if (this.#input.layout < (this.#spec.layout ?? 1)) operator.upgrade?.(this.#input.layout)
    // A new operator holds only what this code's `initial` gave it, which is in the new shape already.
    if (this.#input.version < this.#spec.version && !this.#input.isNew) this.#migrate(group, forKey)
    for (const [slice, pairs] of input) operator.onInput(pairs, slice)
    const outlook = operator.end?.()
    if (outlook) this.#outlooks.push(outlook)
  }

  /** Throws if the group's file has failed, whatever the job's code has made of that. */
  check(group: number): void {
    const { failure } = this.#store.group(group)
    if (failure) throw failure
  }

  async makeRoom(signal: AbortSignal): Promise<void> {
    // A task whose skip list is full may start over, which needs the way back that logging early gives up.
    if (this.#store.isOverdrawn) await this.#store.makeRoom(!this.#attempt.skipList?.isFull, signal)
  }

  get summary(): StateSummary {
    const { bytes, memoryBytes, disk, options } = this.#store
    return {
      ...joinOutlooks(this.#outlooks),
      keys: this.#allTables(this.#spec.indexes).reduce((total, { size }) => total + size, 0),
      ownBytes: this.#allTables().reduce((total, table) => total + table.bytes, 0),
      isChanged: this.#input.ref.heads.some(([group]) => this.#store.group(group).isChanged),
      bytes,
      memoryBytes,
      disk,
      maxBytes: options.maxBytes,
      reservedBytes: options.reservedBytes,
      restored: this.#restored,
    }
  }

  #migrate(group: number, forKey: KeyedContext['forKey']): void {
    for (const [name, change] of Object.entries(this.#spec.migrations ?? {})) {
      rewrite(this.table(group, name), this.#spec.handles[name]!, (stored, key) =>
        forKey(key, () => change(stored, { fromVersion: this.#input.version, key: decodeValue(key) })),
      )
    }
  }

  #tablesOf(group: number, except: readonly string[] = []): Table[] {
    return this.#input.tables
      .filter(({ name }) => !except.includes(name))
      .map(({ table }) => this.#store.group(group).table(table))
  }

  #allTables(except?: readonly string[]): Table[] {
    return this.#input.ref.heads.flatMap(([group]) => this.#tablesOf(group, except))
  }
}
