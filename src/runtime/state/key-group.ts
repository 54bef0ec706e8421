// One key group on one core: its tables, and its chain in the log.
//
// A snapshot must not hold a batch up, and a core has neither the memory for a frozen copy nor a second thread. So a large
// group's snapshot is a sweep. Now and then the next few rows go into the chain, as they are at that point of it, between
// the entries of ordinary changes. Every row is then in the chain after the sweep's start, because it was either swept or
// changed, and what comes before is no longer needed.

import { randomBytes } from 'node:crypto'
import type { MillraceError } from '../../common/errors.ts'
import { DiskTable } from './disk/disk-table.ts'
import type { GroupFile, Scratch } from './disk/scratch.ts'
import type { ChainEntry } from './log/chains.ts'
import { decodeContent, encodeContent, LOG_VERSION } from './log/entries.ts'
import type { LogEntry } from './log/log.ts'
import { type Row, Rows } from './rows.ts'
import { Table, type Usage } from './table.ts'

/** A chain up to one of its entries. */
export interface ChainEnd {
  readonly stamp: string
  /** No entry that a restore needs lies before this position. */
  readonly baseAt: number
  /** The size and the number of the entries that a restore needs. */
  readonly chars: number
  readonly entries: number
}

const NO_CHAIN: ChainEnd = { stamp: '', baseAt: Infinity, chars: 0, entries: 0 }

/** What a core's groups share. */
export interface GroupHome {
  readonly usage: Usage
  readonly scratch: Scratch
  filterBytes(): number
}

/** What new entries are made with. */
export interface Logging {
  job: string
  /** They will lie here or later. */
  position: number
  maxChars: number
  /** The stamp of a group's first entry. Most groups have no other, so their heads take little room in the checkpoint. */
  firstStamp?: string
}

interface Sweep {
  rows: Iterator<[table: number, row: Row]>
  /** Its first entry, and the chain before that. */
  start?: { stamp: string; position: number; before: ChainEnd }
}

export class KeyGroup {
  readonly number: number
  /** The chain that the tables equal, apart from their changes. */
  head = NO_CHAIN
  /** All that this core has appended. Beyond the head it counts only once a checkpoint names it. */
  tip = NO_CHAIN
  /** The end of the shard when the head was last seen to be the committed one. */
  seenUntil = 0
  /** The failure of a write, after which the tip may not be in the log. */
  writeFailure: Error | undefined
  readonly tables = new Map<number, Table>()
  readonly #home: GroupHome
  #file: GroupFile | undefined
  #attempt = ''
  /** The tip that the driver has been given, to commit. */
  #offered: ChainEnd | undefined
  /** The tip rests on changes of the attempt. */
  #isTipAhead = false
  /** The attempt's changes are in the log, and in memory there is no way back from them. */
  #isLoggedEarly = false
  #sweep: Sweep | undefined
  #usedStamp: string | undefined

  constructor(number: number, home: GroupHome) {
    this.number = number
    this.#home = home
  }

  get failure(): MillraceError | undefined {
    return this.#file?.failure
  }

  get isChanged(): boolean {
    return this.#isLoggedEarly || this.tables.values().some(({ changeCount }) => changeCount > 0)
  }

  /** Whether the tables are as the tip has them, so that a sweep may go on. */
  get canSweep(): boolean {
    const isLogged = this.#offered !== undefined || !this.isChanged
    return this.#sweep !== undefined && isLogged && !this.writeFailure && !this.failure
  }

  sum(field: 'bytes' | 'chars' | 'size' | 'changeCount' | 'memoryBytes'): number {
    let total = 0
    for (const table of this.tables.values()) total += table[field]
    return total
  }

  table(id: number): Table {
    if (!this.tables.has(id)) this.tables.set(id, new Table(id, this.#home.usage))
    return this.tables.get(id)!
  }

  /**
   * Starts an attempt. The changes of the attempt before are kept if it was committed, and dropped if not. Returns false
   * if the group must be loaded from the log again.
   */
  enter(attempt: string, committedHead: string, claimed: readonly number[]): boolean {
    // Loading it anew in the middle of an attempt would lose what the attempt has done to it.
    if (attempt === this.#attempt && this.failure) throw this.failure
    if (attempt === this.#attempt) return true
    if (this.failure) return false
    const wasCommitted = this.#offered?.stamp === committedHead
    if (!wasCommitted && this.#isLoggedEarly) return false
    const isTipVoid = this.writeFailure !== undefined || (!wasCommitted && this.#isTipAhead)
    for (const [id, table] of this.tables) {
      if (wasCommitted) table.commit()
      else table.discard()
      if (!claimed.includes(id) && this.tables.delete(id)) table.free()
    }
    if (wasCommitted) this.head = this.#offered!
    if (isTipVoid || this.head.stamp !== committedHead) [this.tip, this.#sweep] = [this.head, undefined]
    this.#offered = this.#usedStamp = this.writeFailure = undefined
    this.#isTipAhead = this.#isLoggedEarly = false
    this.#attempt = attempt
    return true
  }

  /** Replays one entry of the log. */
  restore(entry: ChainEntry, claimed: readonly number[]): void {
    if (entry.startsAnew) this.free()
    const content = decodeContent(entry, entry.bytes)
    for (const { table: id, keys, times, texts } of content.filter(({ table }) => claimed.includes(table))) {
      const table = this.table(id)
      for (let index = 0; index < keys.length; index++) table.set(keys[index]!, times[index]!, texts[index]!)
      table.commit()
    }
    this.head = this.tip = extended(entry.isBase ? NO_CHAIN : this.head, entry.stamp, content, entry.position)
  }

  spill(table: Table): void {
    const file = (this.#file ??= this.#home.scratch.newFile(this.number))
    table.spill(() => new DiskTable(file, table.id, () => this.#home.filterBytes()))
  }

  free(): void {
    for (const table of this.tables.values()) table.free()
    this.tables.clear()
    this.#file?.remove()
    this.#file = undefined
  }

  /** Drops the group's rows and its place in the chain, so that the next load reads the chain from its base. */
  forget(): void {
    this.free()
    this.head = this.tip = NO_CHAIN
    this.seenUntil = 0
  }

  /** The attempt's changes. */
  *changes(logging: Logging): Generator<LogEntry> {
    let [content, chars]: [Rows[], number] = [[], 0]
    this.#isTipAhead ||= this.isChanged
    for (const table of this.tables.values()) {
      if (table.changeCount === 0) continue
      for (const rows of table.changes(logging.maxChars)) {
        content.push(rows)
        if ((chars += rows.chars) < logging.maxChars) continue
        yield this.#entryOf(content, logging)
        ;[content, chars] = [[], 0]
      }
    }
    if (content.length > 0) yield this.#entryOf(content, logging)
  }

  /** Call it once the changes so far are in the log. They then take no more room than other rows, and can go to disk. */
  noteLoggedEarly(): void {
    this.#isLoggedEarly = true
    for (const table of this.tables.values()) table.commit()
  }

  /** All rows, in place of the attempt's changes. */
  *snapshot(logging: Logging): Generator<LogEntry> {
    const rows = this.#allRows()
    this.#isTipAhead = true
    this.#sweep = undefined
    this.tip = NO_CHAIN
    for (let slice = sliceOf(rows, logging.maxChars); slice.content.length > 0; slice = sliceOf(rows, logging.maxChars))
      yield this.#entryOf(slice.content, logging)
  }

  /** Starts a sweep, unless one is under way that will put the base at `from` or later. */
  wantBaseAt(from: number): void {
    if (this.#sweep === undefined || (this.#sweep.start?.position ?? Infinity) < from)
      this.#sweep = { rows: this.#allRows() }
  }

  /** The sweep's next entry. */
  sweep(logging: Logging): { entry: LogEntry; chars: number } {
    const sweep = this.#sweep!
    const { content, isLast } = sliceOf(sweep.rows, logging.maxChars)
    const stamp = this.#newStamp(logging)
    const start = (sweep.start ??= { stamp, position: logging.position, before: this.tip })
    const entry = this.#entryOf(content, logging, { stamp, since: isLast ? start.stamp : undefined })
    if (isLast) {
      const { chars, entries } = this.tip
      this.tip = {
        stamp,
        baseAt: start.position,
        chars: chars - start.before.chars,
        entries: entries - start.before.entries,
      }
      this.#sweep = undefined
    }
    return { entry, chars: charsOf(content) }
  }

  offer(): ChainEnd {
    return (this.#offered = this.tip)
  }

  *#allRows(): Sweep['rows'] {
    for (const [id, table] of this.tables) for (const row of table.rows()) yield [id, row]
  }

  #newStamp({ firstStamp }: Logging): string {
    if (firstStamp === undefined || firstStamp === this.#usedStamp) return randomBytes(9).toString('base64url')
    return (this.#usedStamp = firstStamp)
  }

  #entryOf(
    content: Rows[],
    logging: Logging,
    { stamp = this.#newStamp(logging), since }: { stamp?: string; since?: string } = {},
  ): LogEntry {
    const header = {
      version: LOG_VERSION,
      job: logging.job,
      group: this.number,
      stamp,
      previous: this.tip.stamp,
      since,
    }
    this.tip = extended(this.tip, stamp, content, logging.position)
    return { header, bytes: encodeContent(content, this.number) }
  }
}

const charsOf = (content: readonly Rows[]) => content.reduce((total, { chars }) => total + chars, 0)

function extended(
  { baseAt, chars, entries }: ChainEnd,
  stamp: string,
  content: readonly Rows[],
  position: number,
): ChainEnd {
  return { stamp, baseAt: Math.min(baseAt, position), chars: chars + charsOf(content), entries: entries + 1 }
}

/** It reads no further than it must, since a row that is read ahead may be out of date when it is logged. */
function sliceOf(rows: Sweep['rows'], maxChars: number): { content: Rows[]; isLast: boolean } {
  const content: Rows[] = []
  for (let before = 0; before + (content.at(-1)?.chars ?? 0) < maxChars; ) {
    const next = rows.next()
    if (next.done) return { content, isLast: true }
    const [table, row] = next.value
    if (content.at(-1)?.table !== table) {
      before = charsOf(content)
      content.push(new Rows(table))
    }
    content.at(-1)!.add(...row)
  }
  return { content, isLast: false }
}
