import { asIterable, asPair } from '../../api/checks.ts'
import type { Attempt } from '../core/attempt.ts'
import type { Pairs } from '../core/combiner.ts'
import type { KeyedContext, KeyedOperator, Outlook, StateSpec } from '../core/operator.ts'
import type { OperatorPosition } from '../core/plan.ts'
import { encodeKey, encodeValue, keyGroup } from '../core/values.ts'
import type { StateRef, StateStore } from './store.ts'
import { type Table, toRow } from './table.ts'

/** What a stateful stage needs beyond its shuffle. */
export interface StateInput extends Pick<OperatorPosition, 'tables' | 'version' | 'isNew'> {
  ref: StateRef
  /** With this batch's items. */
  watermark?: number
  endOfTime?: number
}

export interface StateSummary extends Pick<OperatorPosition, 'nextTimer' | 'hold' | 'mark'> {
  keys: number
  isChanged: boolean
  /** Of all state on the core, and the most that it may be. */
  bytes: number
  maxBytes: number
  /** What the memory request leaves for state, in a pod without a limit. */
  reservedBytes?: number
  /** Key groups that had to be read from the log. */
  restored: number
}

/** What several groups, or several cores, have to do together. */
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
  /** Of all state on the core, once a group has run. Adding them up for each group would take long. */
  #bytes: number | undefined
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
    this.#bytes = undefined
    for (const table of this.#allTables()) table.discard()
  }

  /** Every core goes through all of the initial state, and keeps the keys of its own groups. */
  async loadInitial(forKey: KeyedContext['forKey']): Promise<void> {
    if (!this.#input.isNew || this.#spec.initial === undefined) return
    const { batchTime, keyGroups } = this.#attempt
    const own = new Set(this.#input.ref.heads.map(([group]) => group))
    for (const pair of asIterable(await this.#spec.initial())) {
      const [key, value] = asPair(pair)
      const [group, keyText] = [keyGroup(key, keyGroups), encodeKey(key)]
      if (own.has(group))
        forKey(keyText, () => this.table(group, 'main').set(keyText, toRow(batchTime, encodeValue(value))))
    }
    this.#store.checkSize()
  }

  table(group: number, name: string): Table {
    return this.#store.table(group, this.#input.tables.find((each) => each.name === name)!.table)
  }

  /** Takes one key group through the operator, unless the group has neither input nor state. */
  run(group: number, input: ReadonlyMap<number, Pairs>, open: () => KeyedOperator): void {
    const { version = 1 } = this.#spec
    const tables = this.#tablesOf(group)
    const bytesNow = () => tables.reduce((total, { bytes }) => total + bytes, 0)
    const bytesBefore = bytesNow()
    if (bytesBefore === 0 && input.values().every(({ keys }) => keys.length === 0)) return
    const operator = open()
    if (this.#input.version < version) operator.upgrade?.(this.#input.version)
    for (const [slice, pairs] of input) operator.onInput(pairs, slice)
    const outlook = operator.end?.()
    if (outlook) this.#outlooks.push(outlook)
    const growth = bytesNow() - bytesBefore
    this.#bytes = this.#bytes === undefined ? this.#store.bytes : this.#bytes + growth
    if (growth > 0 && this.#bytes > this.#store.maxBytes) this.#store.checkSize()
  }

  get summary(): StateSummary {
    const tables = this.#allTables()
    const { bytes, maxBytes, reservedBytes } = this.#store
    return {
      ...joinOutlooks(this.#outlooks),
      keys: this.#allTables(this.#spec.indexes).reduce((total, { size }) => total + size, 0),
      isChanged: tables.some(({ changes }) => changes.size > 0),
      bytes,
      maxBytes,
      reservedBytes,
      restored: this.#restored,
    }
  }

  #tablesOf(group: number, except: readonly string[] = []): Table[] {
    return this.#input.tables
      .filter(({ name }) => !except.includes(name))
      .map(({ table }) => this.#store.table(group, table))
  }

  #allTables(except?: readonly string[]): Table[] {
    return this.#input.ref.heads.flatMap(([group]) => this.#tablesOf(group, except))
  }
}
