// How state stays exact through crashes: by versions.
//
// Writing state to the log and then committing offsets would not do by itself. An attempt can die between the two, or
// freeze and write much later, and its entries would then be counted on top of the next attempt's. Undoing them is not
// possible either, since the one who would have to is dead. So nothing is undone. Each entry has a version that is unique
// to its attempt, and names the version before it. The checkpoint names each key group's last version, in the same write
// as the offsets, and a restore follows the chain back from there. What is on no chain is passed over.
//
// Memory is a cache of that. A core cannot know whether its last attempt was committed, so it keeps those changes apart
// until the next attempt shows it the checkpoint's version. It then applies them, drops them, or reloads the group.

import { MillraceError } from '../../common/errors.ts'
import type { Limits } from '../core/attempt.ts'
import { type Content, EntryCollector, toEntry } from './log/entries.ts'
import type { LogEntry, LogLocation, Span, StateLog } from './log/log.ts'
import { Table } from './table.ts'

/** The committed state of the key groups that one core is to hold. */
export interface StateRef {
  job: string
  log: LogLocation
  shards: Span[]
  /** Each group, with the version of its last entry; empty if it has none. */
  heads: [group: number, version: string][]
  /** The tables that some operator claims. Any other is dropped. */
  tables: number[]
}

/** Asks a core to append an attempt's changes to the log. */
export interface Persist {
  kind: 'persist'
  attempt: string
  version: string
  ref: StateRef
  /** The shards whose groups write all their state instead. */
  snapshots: number[]
}

export interface Persisted {
  heads: StateRef['heads']
  appends: (Span & { shard: number; bytes: number })[]
}

/** The key groups that one core holds in memory. They stay between batches, and follow the driver's assignment. */
export class StateStore {
  readonly maxBytes: number
  readonly reservedBytes: number | undefined
  readonly #openLog: (location: LogLocation) => StateLog
  readonly #groups = new Map<number, KeyGroup>()

  constructor(openLog: (location: LogLocation) => StateLog, maxBytes: number, reservedBytes?: number) {
    this.#openLog = openLog
    this.maxBytes = maxBytes
    this.reservedBytes = reservedBytes
  }

  get bytes(): number {
    return this.#groups.values().reduce((total, { bytes }) => total + bytes, 0)
  }

  table(group: number, id: number): Table {
    return this.#groups.get(group)!.table(id)
  }

  /** Makes memory match the checkpoint, and returns how many groups had to be read from the log for that. */
  async enter(attempt: string, ref: StateRef, signal: AbortSignal): Promise<number> {
    const heads = new Map(ref.heads)
    for (const [number, group] of this.#groups) {
      const head = heads.get(number)
      if (head === undefined || !group.enter(attempt, head, ref.tables)) this.#groups.delete(number)
    }
    const absent = ref.heads.filter(([number]) => !this.#groups.has(number))
    for (const [shard, wanted] of Map.groupBy(absent, ([number]) => number % ref.shards.length)) {
      const stored = new Set(wanted.flatMap(([number, head]) => (head === '' ? [] : number)))
      const collector = new EntryCollector(ref.job, stored)
      if (stored.size > 0)
        await this.#openLog(ref.log).read(shard, ref.shards[shard]!, (record) => collector.add(record), signal)
      for (const [number, head] of wanted) {
        const group = new KeyGroup(head)
        for (const content of collector.contents(number, head)) group.restore(content, ref.tables)
        group.enter(attempt, head, ref.tables)
        this.#groups.set(number, group)
        this.checkSize()
      }
    }
    return absent.filter(([, head]) => head !== '').length
  }

  checkSize(): void {
    if (this.bytes <= this.maxBytes) return
    const message = `The state of one core has passed its limit of ${Math.round(this.maxBytes / 2 ** 20)} MiB. Add executors or memory, or keep less, as with a timeout.`
    throw new MillraceError('StateTooLarge', message)
  }

  async persist(request: Persist, limits: Limits, signal: AbortSignal): Promise<Persisted> {
    const { ref } = request
    await this.enter(request.attempt, ref, signal)
    const log = this.#openLog(ref.log)
    const { heads, appends }: Persisted = { heads: [], appends: [] }
    const writeShard = async ([shard, groups]: [number, number[]]) => {
      let [waiting, bytes]: [LogEntry[], number] = [[], 0]
      const append = async () => {
        appends.push({ shard, ...(await log.append(shard, waiting, ref.shards[shard]!.until, signal)) })
        ;[waiting, bytes] = [[], 0]
      }
      for (const entry of groups.values().flatMap((group) => this.#entriesOf(group, request, limits, heads))) {
        waiting.push(entry)
        if ((bytes += entry.bytes.length) >= limits.chunkBytes) await append()
      }
      if (waiting.length > 0) await append()
    }
    // No shard may still be reading the tables when the next attempt starts to change them.
    const writes = Array.from(
      Map.groupBy(this.#groups.keys(), (group) => group % ref.shards.length),
      writeShard,
    )
    await Promise.allSettled(writes)
    await Promise.all(writes)
    for (const [number, head] of heads) this.#groups.get(number)!.nextHead = head
    return { heads, appends }
  }

  /** A group's rows go into a chain of entries of bounded size. The last has the attempt's version, and is put in `heads`. */
  *#entriesOf(number: number, { ref, version, snapshots }: Persist, limits: Limits, heads: Persisted['heads']) {
    const group = this.#groups.get(number)!
    const isSnapshot = snapshots.includes(number % ref.shards.length)
    const contents = group.contents(isSnapshot, limits.stateEntryChars)
    let previous = isSnapshot ? '' : group.head
    let next = contents.next()
    if (isSnapshot || !next.done) heads.push([number, next.done ? '' : version])
    for (let link = 0; !next.done; link++) {
      const content = next.value
      next = contents.next()
      const stamp = next.done ? version : `${version}.${link}`
      yield toEntry({ job: ref.job, group: number, stamp, previous }, content)
      previous = stamp
    }
  }
}

/** All operators' tables in one key group. */
class KeyGroup {
  /** The version of the log that the tables equal, apart from their changes. */
  head: string
  /** The version that they equal with their changes, once those are in the log. */
  nextHead: string | undefined
  readonly #tables = new Map<number, Table>()
  #attempt = ''

  constructor(head: string) {
    this.head = head
  }

  get bytes(): number {
    let total = 0
    for (const { bytes } of this.#tables.values()) total += bytes
    return total
  }

  table(id: number): Table {
    if (!this.#tables.has(id)) this.#tables.set(id, new Table())
    return this.#tables.get(id)!
  }

  /** Applies the changes of the attempt before if that was committed, and drops them if not. False if it must be reloaded. */
  enter(attempt: string, committedHead: string, claimed: readonly number[]): boolean {
    if (attempt === this.#attempt) return true
    const wasCommitted = this.nextHead === committedHead
    for (const [id, table] of this.#tables) {
      if (!claimed.includes(id)) this.#tables.delete(id)
      else if (wasCommitted) table.commit()
      else table.discard()
    }
    if (wasCommitted) this.head = committedHead
    this.nextHead = undefined
    this.#attempt = attempt
    return this.head === committedHead
  }

  /** Replays one entry of the log. */
  restore(content: Content, claimed: readonly number[]): void {
    for (const [id, pairs] of content.filter(([id]) => claimed.includes(id))) {
      const table = this.table(id)
      for (let i = 0; i < pairs.length; i += 2) table.set(pairs[i]!, pairs[i + 1] ?? null)
      table.commit()
    }
  }

  /** The attempt's changes, or all rows with them, in pieces of about `maxChars`. */
  *contents(isSnapshot: boolean, maxChars: number): Generator<Content, void> {
    let [content, chars]: [Content, number] = [[], 0]
    for (const [id, table] of this.#tables) {
      let pairs: Content[number][1] | undefined
      for (const pair of isSnapshot ? table.rows() : table.changes) {
        if (pairs === undefined) content.push([id, (pairs = [])])
        pairs.push(pair[0], pair[1])
        if ((chars += pair[0].length + (pair[1]?.length ?? 0)) < maxChars) continue
        yield content
        ;[content, chars, pairs] = [[], 0, undefined]
      }
    }
    if (content.length > 0) yield content
  }
}
