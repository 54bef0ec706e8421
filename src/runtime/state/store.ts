// How state stays exact through crashes.
//
// Writing state to the log and then committing offsets would not do by itself. An attempt can die between the two, or
// freeze and write much later, and its entries would then be counted on top of the next attempt's. Undoing them is not
// possible either, since the one who would have to is dead. So nothing is undone. Each entry has a stamp that no other
// attempt uses, and names the stamp before it. The checkpoint names each key group's last stamp, in the same write
// as the offsets, and a restore follows the chain back from there. What is on no chain is passed over.
//
// Memory and the local disk are a cache of that. A core cannot know whether its last attempt was committed, so it keeps a
// way back until the next attempt shows it the checkpoint's stamp. It then keeps the changes, drops them, or reloads.

import { codeOf } from '../../common/errors.ts'
import { pause } from '../../common/time.ts'
import type { Limits } from '../core/attempt.ts'
import type { Shard } from '../core/plan.ts'
import { ChainWriter, type Persisted } from './chain-writer.ts'
import { type DiskUse, Scratch } from './disk/scratch.ts'
import { type GroupHome, KeyGroup } from './key-group.ts'
import { readChains } from './log/chains.ts'
import type { LogLocation, StateLog } from './log/log.ts'

/** The committed state of the key groups that one core is to hold. */
export interface StateRef {
  job: string
  log: LogLocation
  shards: readonly Shard[]
  /** Each group, with the stamp of its last entry; empty if it has none. */
  heads: [group: number, stamp: string][]
  /** The tables that some operator claims. Any other is dropped. */
  tables: number[]
  /** The groups that it is loading, to take them over later. */
  incoming?: number[]
}

/** Asks a core to append an attempt's changes to the log. */
export interface Persist {
  kind: 'persist'
  attempt: string
  /** The stamp of the first entry that each group appends. */
  stamp: string
  ref: StateRef
}

/** Asks a core to load groups that another still owns. It goes on with its tasks meanwhile. */
export interface Preload {
  kind: 'preload'
  ref: StateRef
}

export interface StoreOptions {
  openLog: (location: LogLocation) => StateLog
  limits: Limits
  /** Past this, state goes to files in `folder`. */
  maxBytes: number
  folder: string
  /** What the memory request leaves for state, in a pod without a limit. */
  reservedBytes?: number
}

/** Shares of `maxBytes`. A spill frees memory down to the first, and in the middle of a task starts only at the second. */
const [SPILLED_SHARE, OVERDRAWN_SHARE] = [0.9, 1.5]
/** The filters that tell which keys are not on disk may take this share, on top of `maxBytes`. */
const FILTER_SHARE = 0.25
/** A load lets the core's other work in after this long. */
const LOAD_TURN_MS = 20

/** The key groups that one core holds. They stay between batches, and follow the driver's assignment. */
export class StateStore {
  readonly options: StoreOptions
  readonly #home: GroupHome
  readonly #groups = new Map<number, KeyGroup>()
  #owned: KeyGroup[] = []
  #open: { id: string; log: StateLog; writer: ChainWriter } | undefined
  #preload: { groups: Set<number>; done: Promise<unknown>; cancel: AbortController } | undefined

  constructor(options: StoreOptions) {
    this.options = options
    this.#home = { usage: { bytes: 0 }, scratch: new Scratch(options.folder), filterBytes: () => this.#filterBytes() }
  }

  /** What all its rows would take in memory. */
  get bytes(): number {
    return this.#owned.reduce((total, group) => total + group.sum('bytes'), 0)
  }

  get memoryBytes(): number {
    return this.#home.usage.bytes
  }

  get disk(): DiskUse | undefined {
    return this.#home.scratch.use
  }

  get isOverdrawn(): boolean {
    return this.memoryBytes > this.options.maxBytes * OVERDRAWN_SHARE
  }

  group(number: number): KeyGroup {
    return this.#groups.get(number)!
  }

  /** Makes the cache match the checkpoint, and returns how many groups had to be read from the log for that. */
  async enter(attempt: string, ref: StateRef, signal: AbortSignal): Promise<number> {
    const kept = new Set([...ref.heads.map(([number]) => number), ...(ref.incoming ?? [])])
    const preload = this.#preload
    if (preload && !preload.groups.isSubsetOf(kept)) preload.cancel.abort()
    if (preload && (preload.cancel.signal.aborted || ref.heads.some(([number]) => preload.groups.has(number))))
      await preload.done
    this.#use(ref).writer.noteCommitted(ref.shards)
    for (const number of this.#groups.keys()) if (!kept.has(number)) this.#drop(number)
    this.#owned = []
    const restored = await this.#load(attempt, ref, signal)
    this.#owned = ref.heads.map(([number]) => this.group(number))
    return restored
  }

  async preload({ ref }: Preload): Promise<void> {
    this.#preload?.cancel.abort()
    const [cancel, before] = [new AbortController(), this.#preload?.done]
    const groups = new Set(ref.heads.map(([number]) => number))
    this.#owned = this.#owned.filter(({ number }) => !groups.has(number))
    const loading = Promise.resolve(before).then(() => this.#load(crypto.randomUUID(), ref, cancel.signal))
    const preload = (this.#preload = { groups, cancel, done: loading.catch(() => {}) })
    await loading.finally(() => this.#preload === preload && (this.#preload = undefined))
  }

  /**
   * Frees memory in the middle of a task. If the attempt's own changes are what takes it, they are logged now and go to
   * disk as well. Should the attempt then fail, those groups are loaded anew.
   */
  async makeRoom(mayLog: boolean, signal: AbortSignal): Promise<void> {
    this.#spillUnchanged()
    const changed = this.#owned.filter((group) => mayLog && group.sum('changeCount') > 0)
    for (const group of changed.sort((a, b) => b.sum('memoryBytes') - a.sum('memoryBytes'))) {
      if (this.memoryBytes <= this.options.maxBytes) return
      await this.#open!.writer.logEarly(group, signal)
      this.#spillUnchanged()
    }
  }

  async persist({ attempt, stamp, ref }: Persist, signal: AbortSignal): Promise<Persisted> {
    await this.enter(attempt, ref, signal)
    const { writer } = this.#open!
    const persisted = await writer.persist(this.#owned, stamp, signal)
    writer.sweepInBackground()
    return persisted
  }

  close(): void {
    this.#preload?.cancel.abort()
    this.#open?.writer.close()
    for (const number of this.#groups.keys()) this.#drop(number)
  }

  #use({ job, log: location }: StateRef) {
    const id = JSON.stringify([job, location])
    if (this.#open?.id === id) return this.#open
    this.#open?.writer.close()
    for (const number of this.#groups.keys()) this.#drop(number)
    const log = this.options.openLog(location)
    return (this.#open = { id, log, writer: new ChainWriter(job, log, this.options.limits, this.#groups) })
  }

  #drop(number: number): void {
    this.#groups.get(number)?.free()
    this.#groups.delete(number)
    this.#owned = this.#owned.filter((group) => group.number !== number)
  }

  async #load(attempt: string, ref: StateRef, signal: AbortSignal): Promise<number> {
    this.#use(ref)
    const behind = ref.heads.filter(([number, head]) => {
      const group = this.#groups.get(number)
      if (group && (!group.enter(attempt, head, ref.tables) || (head === '' && group.head.stamp !== '')))
        this.#drop(number)
      if (!this.#groups.has(number)) this.#groups.set(number, new KeyGroup(number, this.#home))
      this.group(number).enter(attempt, head, ref.tables)
      return this.group(number).head.stamp !== head
    })
    const fresh = behind.filter(([number]) => this.group(number).head.stamp === '').length
    for (const [shard, heads] of Map.groupBy(behind, ([number]) => number % ref.shards.length)) {
      const { from } = ref.shards[shard]!
      const seenUntil = Math.min(...heads.map(([number]) => this.group(number).seenUntil))
      const read = (start: number) => this.#replay(ref, { shard, from: start, heads }, signal)
      // The missing entries mostly lie after the end that this core last saw. If not, the whole shard is read.
      await read(Math.max(from, seenUntil)).catch((error: unknown) =>
        seenUntil > from && codeOf(error) === 'StateLost' ? read(from) : Promise.reject(error as Error),
      )
    }
    for (const [number] of ref.heads) this.group(number).seenUntil = ref.shards[number % ref.shards.length]!.until
    if (this.memoryBytes > this.options.maxBytes) this.#spillUnchanged()
    return fresh
  }

  async #replay(
    ref: StateRef,
    { shard, from, heads }: { shard: number; from: number; heads: StateRef['heads'] },
    signal: AbortSignal,
  ) {
    const { maxBytes, limits } = this.options
    const groups = new Map(heads.map(([number]) => [number, this.group(number)]))
    const wanted = {
      job: ref.job,
      shard,
      span: { from, until: ref.shards[shard]!.until },
      heads: new Map(
        heads.map(([number, head]) => [number, { head, known: this.group(number).head.stamp || undefined }]),
      ),
      maxHeldBytes: limits.heldLogBytes,
    }
    let turnAt = performance.now()
    try {
      for await (const entry of readChains(this.#open!.log, wanted, signal)) {
        groups.get(entry.group)!.restore(entry, ref.tables)
        if (this.memoryBytes > maxBytes) this.#spillUnchanged()
        if (performance.now() - turnAt < LOAD_TURN_MS) continue
        await pause(0)
        signal.throwIfAborted()
        turnAt = performance.now()
      }
    } catch (error) {
      // A chain that is replayed in part may lack the rows that its sweep had yet to come to.
      for (const [number, { known }] of wanted.heads) {
        const group = groups.get(number)!
        if (group.head.stamp !== (known ?? '') || group.failure) group.forget()
      }
      throw error
    }
  }

  /** The tables that have rows share the memory for key filters evenly. */
  #filterBytes(): number {
    let filled = 0
    for (const { tables } of this.#groups.values()) for (const { size } of tables.values()) if (size > 0) filled++
    return (this.options.maxBytes * FILTER_SHARE) / Math.max(filled, 1)
  }

  /** The largest tables go first, since each spill of a table rewrites many of its pages. */
  #spillUnchanged(): void {
    const all = this.#groups.values().flatMap((group) => group.tables.values().map((table) => ({ group, table })))
    const unchanged = all.filter(({ table }) => table.changeCount === 0 && table.memoryBytes > 0).toArray()
    for (const { group, table } of unchanged.sort((a, b) => b.table.memoryBytes - a.table.memoryBytes)) {
      if (this.memoryBytes <= this.options.maxBytes * SPILLED_SHARE) return
      group.spill(table)
    }
  }
}
