// What a core appends to the state log: each attempt's changes, and snapshots. `key-group.ts` explains sweeps.

import { pause } from '../../common/time.ts'
import type { Limits } from '../core/attempt.ts'
import type { Shard } from '../core/plan.ts'
import type { KeyGroup, Logging } from './key-group.ts'
import type { LogEntry, StateLog } from './log/log.ts'
import { ShardWriter } from './log/shard-writer.ts'

/** What one core's groups have in one shard, with the attempt's changes. */
export interface ShardReport {
  shard: number
  until: number
  /** What the core has appended since its last report. */
  bytes: number
  groups: number
  /** No entry that a restore of these groups needs lies before this position. Undefined if they need none. */
  baseAt: number | undefined
  /** The size and the number of the entries that such a restore needs. */
  chars: number
  entries: number
  /** What a snapshot would take. */
  liveChars: number
}

export interface Persisted {
  heads: [group: number, stamp: string][]
  shards: ShardReport[]
}

/** A batch writes this many times `sweepChars` of a snapshot that has fallen behind. It takes about a quarter of a second. */
const URGENT_SLICES = 16

/** One core's writes to one log. */
export class ChainWriter {
  readonly #job: string
  readonly #log: StateLog
  readonly #limits: Limits
  readonly #groups: ReadonlyMap<number, KeyGroup>
  readonly #writers: ShardWriter[] = []
  #shards: readonly Shard[] = []
  #writes = new AbortController()
  #isSweeping = false
  #isPersisting = false

  /** `groups` is all that the core holds, as they come and go. */
  constructor(job: string, log: StateLog, limits: Limits, groups: ReadonlyMap<number, KeyGroup>) {
    this.#job = job
    this.#log = log
    this.#limits = limits
    this.#groups = groups
  }

  noteCommitted(shards: readonly Shard[]): void {
    this.#shards = shards
    for (const [shard, { until }] of shards.entries()) {
      const writer = (this.#writers[shard] ??= new ShardWriter(this.#log, shard, this.#limits.chunkBytes))
      writer.until = Math.max(writer.until, until)
    }
  }

  /** Logs a group's changes so far, in the middle of an attempt. */
  async logEarly(group: KeyGroup, signal: AbortSignal): Promise<void> {
    const shard = group.number % this.#shards.length
    await this.#during(signal, () => this.#write(shard, group.changes(this.#logging(shard))))
    group.noteLoggedEarly()
  }

  async persist(owned: readonly KeyGroup[], firstStamp: string, signal: AbortSignal): Promise<Persisted> {
    const byShard = Map.groupBy(owned, ({ number }) => number % this.#shards.length)
    const isUrgent = this.#shards.some(({ snapshot }) => snapshot?.isUrgent)
    const budget = { chars: this.#limits.sweepChars * (isUrgent ? URGENT_SLICES : 2) }
    const persisted: Persisted = { heads: [], shards: [] }
    await this.#during(signal, async () => {
      this.#isPersisting = true
      const writes = Array.from(byShard, async ([shard, groups]) => {
        await this.#write(shard, this.#entriesOf(shard, groups, firstStamp, budget))
        for (const { failure, writeFailure } of groups) if (failure ?? writeFailure) throw (failure ?? writeFailure)!
        this.#report(shard, groups, persisted)
      })
      // No shard may still be reading the tables when the next attempt starts to change them.
      await Promise.allSettled(writes)
      this.#isPersisting = false
      await Promise.all(writes)
    })
    return persisted
  }

  /** Goes on with the sweeps while the core waits, for as long as some group has no changes that are not logged. */
  sweepInBackground(): void {
    const next = () => this.#groups.values().find(({ canSweep }) => canSweep)
    const sweep = async () => {
      for (let group = next(); group; group = next()) {
        await pause(0)
        await this.#write(group.number % this.#shards.length, this.#nextSlice(group))
      }
    }
    if (this.#isSweeping) return
    this.#isSweeping = true
    // A failure shows in the groups, and so in the next attempt.
    void sweep()
      .catch(() => {})
      .finally(() => (this.#isSweeping = false))
  }

  close(): void {
    this.#writes.abort()
  }

  /** A slice moves its group's tip before it is written, so none may start between an attempt's write and its report. */
  *#nextSlice(group: KeyGroup): Generator<LogEntry> {
    if (this.#isPersisting || !group.canSweep || this.#groups.get(group.number) !== group) return
    yield group.sweep(this.#logging(group.number % this.#shards.length, this.#limits.sweepChars)).entry
  }

  *#entriesOf(shard: number, groups: KeyGroup[], firstStamp: string, budget: { chars: number }): Generator<LogEntry> {
    const from = this.#shards[shard]!.snapshot?.from ?? -Infinity
    for (const group of groups) {
      const logging = { ...this.#logging(shard), firstStamp }
      const isWanted = group.tip.baseAt < from
      // If a batch has changed half of the rows, writing all of them costs little more than writing its changes.
      const isCheap = 2 * group.sum('changeCount') >= group.sum('size')
      if (isWanted && (isCheap || group.sum('chars') <= budget.chars)) {
        if (!isCheap) budget.chars -= group.sum('chars')
        yield* group.snapshot(logging)
        continue
      }
      yield* group.changes(logging)
      if (!isWanted) continue
      group.wantBaseAt(from)
      while (budget.chars > 0 && group.tip.baseAt < from) {
        const { entry, chars } = group.sweep({ ...logging, maxChars: this.#limits.sweepChars })
        budget.chars -= chars
        yield entry
      }
    }
  }

  #report(shard: number, groups: KeyGroup[], { heads, shards }: Persisted): void {
    const writer = this.#writers[shard]!
    const report = { shard, until: writer.until, bytes: writer.takeBytes(), groups: groups.length }
    const sums = { baseAt: Infinity, chars: 0, entries: 0, liveChars: 0 }
    for (const group of groups) {
      const { stamp, baseAt, chars, entries } = group.offer()
      if (stamp !== group.head.stamp) heads.push([group.number, stamp])
      sums.baseAt = Math.min(sums.baseAt, baseAt)
      sums.chars += chars
      sums.entries += entries
      sums.liveChars += group.sum('chars')
    }
    shards.push({ ...report, ...sums, baseAt: sums.baseAt < Infinity ? sums.baseAt : undefined })
  }

  #logging(shard: number, maxChars = this.#limits.stateEntryChars): Logging {
    return { job: this.#job, position: this.#writers[shard]!.until, maxChars }
  }

  async #write(shard: number, entries: Iterable<LogEntry>): Promise<void> {
    await this.#writers[shard]!.write(entries, this.#writes.signal, (error) => {
      for (const group of this.#groups.values())
        if (group.number % this.#shards.length === shard) group.writeFailure = error as Error
    })
  }

  /** An attempt that is called off also ends the sweep's write that it is waiting behind. */
  async #during(signal: AbortSignal, work: () => Promise<void>): Promise<void> {
    const abort = () => {
      this.#writes.abort(signal.reason)
      this.#writes = new AbortController()
    }
    signal.throwIfAborted()
    signal.addEventListener('abort', abort)
    await work().finally(() => signal.removeEventListener('abort', abort))
  }
}
