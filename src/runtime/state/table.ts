import type { DiskTable } from './disk/disk-table.ts'
import { KeyIndex, NO_SLOT } from './key-index.ts'
import { LOGGED_ROW_CHARS, ownerOf, type Row, Rows, SEPARATOR } from './rows.ts'
import { TimeHeap } from './time-heap.ts'

/** What a row costs in memory beyond its characters: a cell of the index, a slot, and the headers of two strings. */
const ROW_OVERHEAD_BYTES = 100
const UNDO_BYTES = 24
/** How many rows are read from disk at a time. */
const PAGE_ROWS = 64

/** A slot's marks: the attempt has changed it; it differs from what the disk has; the disk has a row with its key. */
const [CHANGED, UNSPILLED, ON_DISK] = [1, 2, 4]

const TWO_BYTES = /[\u0100-\uffff]/
/** V8 takes two bytes for every character of a string that is not all Latin-1. The test is instant for one that is. */
const bytesOf = (text: string) => (text.length > 32 && TWO_BYTES.test(text) ? 2 * text.length : text.length)

/** The memory that all tables of a core take. */
export interface Usage {
  bytes: number
}

/** The slots that an attempt has changed, each with the time and the text that it had before. */
const emptyUndo = () => ({ slots: [] as number[], times: [] as number[], texts: [] as string[], bytes: 0 })

/** The rows that are in memory. A row keeps its slot until it is gone, and an empty text says that it is absent. */
class Slots {
  /** A free slot has an empty key. */
  readonly keys: string[] = []
  readonly byKey = new KeyIndex(this.keys)
  readonly times: number[] = []
  readonly texts: string[] = []
  readonly marks: number[] = []
  readonly free: number[] = []
  bytes = 0
  // Both indexes are built on first use. They may name rows that are absent, but miss none that is here.
  byTime: TimeHeap | undefined
  byOwner: Map<string, number[]> | undefined
  /** The disk's rows up to this time and key have slots. Null once all have. */
  readUntil: Row | undefined | null
  /** The owners whose rows on disk all have slots. */
  readonly readOwners = new Set<string>()

  taken(): number[] {
    const slots: number[] = []
    for (let slot = 0; slot < this.keys.length; slot++) if (this.keys[slot] !== '') slots.push(slot)
    return slots
  }
}

/**
 * One handle's rows in one key group. It holds text, which user code cannot change in place. An attempt writes in place,
 * and what it has replaced is kept until it is known whether the attempt was committed.
 */
export class Table {
  /** These two count all rows, also those on disk. `bytes` is what they would take in memory. */
  size = 0
  bytes = 0
  readonly id: number
  readonly #usage: Usage
  #slots = new Slots()
  #disk: DiskTable | undefined
  #undo = emptyUndo()
  // A read is mostly followed by a write of the same key.
  #lastKey: string | undefined
  #lastSlot = NO_SLOT

  constructor(id: number, usage: Usage) {
    this.id = id
    this.#usage = usage
  }

  get memoryBytes(): number {
    return this.#slots.bytes + this.#undo.bytes
  }

  /** About what a snapshot takes in the log before compression. */
  get chars(): number {
    return this.bytes - this.size * (ROW_OVERHEAD_BYTES - LOGGED_ROW_CHARS)
  }

  get changeCount(): number {
    return this.#undo.slots.length
  }

  textOf(key: string): string | undefined {
    const slot = this.#find(key)
    return slot === NO_SLOT ? undefined : this.#slots.texts[slot] || undefined
  }

  timeOf(key: string): number | undefined {
    const slot = this.#find(key)
    return slot === NO_SLOT || this.#slots.texts[slot] === '' ? undefined : this.#slots.times[slot]
  }

  delete(key: string): void {
    this.set(key, 0, '')
  }

  set(key: string, time: number, text: string): void {
    let slot = this.#find(key)
    if (slot === NO_SLOT && text === '') return
    if (slot === NO_SLOT) this.#lastSlot = slot = this.#allot(key, 0)
    const { times, texts, marks } = this.#slots
    const before = texts[slot]!
    if (before === text && (text === '' || times[slot] === time)) return
    if ((marks[slot]! & CHANGED) === 0) {
      const undo = this.#undo
      const kept = UNDO_BYTES + before.length
      undo.slots.push(slot)
      undo.times.push(times[slot]!)
      undo.texts.push(before)
      undo.bytes += kept
      this.#usage.bytes += kept
    }
    marks[slot]! |= CHANGED | UNSPILLED
    this.#write(slot, time, text)
  }

  /** Gives every row that is there all along, as it is when its turn comes. The table may change and spill meanwhile. */
  *rows(): Generator<Row> {
    for (let slots: Slots | undefined, spills = this.#disk?.writes; slots !== this.#slots; ) {
      if (this.#disk?.writes !== spills) break
      slots = this.#slots
      const { keys, times, texts, marks } = slots
      for (let slot = 0, end = keys.length; slot < end && slots === this.#slots; slot++)
        if (texts[slot] !== '' && (marks[slot]! & ON_DISK) === 0) yield [keys[slot]!, times[slot]!, texts[slot]!]
    }
    for (const row of this.#disk?.rows() ?? []) {
      const { byKey, times, texts } = this.#slots
      const slot = byKey.get(row[0])
      if (slot === NO_SLOT) yield row
      else if (texts[slot] !== '') yield [row[0], times[slot]!, texts[slot]!]
    }
  }

  /** The attempt's changes, in pieces of about `maxChars`. */
  *changes(maxChars: number): Generator<Rows> {
    const { keys, times, texts } = this.#slots
    const { slots, texts: before } = this.#undo
    let rows = new Rows(this.id)
    for (let index = 0; index < slots.length; index++) {
      const slot = slots[index]!
      if (texts[slot] === '' && before[index] === '') continue
      rows.add(keys[slot]!, times[slot]!, texts[slot]!)
      if (rows.chars < maxChars) continue
      yield rows
      rows = new Rows(this.id)
    }
    if (rows.chars > 0) yield rows
  }

  /** A row with the lowest time. */
  earliest(): { key: string; time: number } | undefined {
    const slots = this.#slots
    const { keys, times, texts } = slots
    if (slots.byTime === undefined || slots.byTime.size > 2 * slots.byKey.size + 64) {
      slots.byTime = new TimeHeap()
      for (let slot = 0; slot < keys.length; slot++) if (texts[slot] !== '') slots.byTime.push(times[slot]!, slot)
    }
    for (const heap = slots.byTime; ; ) {
      if (this.#disk && this.#readEarliest(this.#disk, heap)) continue
      if (heap.size === 0) return undefined
      const slot = heap.topSlot
      if (texts[slot] !== '' && times[slot] === heap.topTime) {
        this.#lastSlot = slot
        return { key: (this.#lastKey = keys[slot]!), time: times[slot]! }
      }
      const isLater = texts[slot] !== '' && times[slot]! > heap.topTime
      heap.pop()
      if (isLater) heap.push(times[slot]!, slot)
    }
  }

  /** The keys of the rows of one list or map, sorted. */
  keysUnder(owner: string): string[] {
    const slots = this.#slots
    const { keys, texts, readOwners } = slots
    if (slots.byOwner === undefined) {
      slots.byOwner = new Map()
      for (const slot of slots.taken()) this.#noteOwner(slot)
    }
    if (this.#disk && !readOwners.has(owner)) {
      const rows = this.#disk.rowsUnder(owner)
      for (const row of rows) if (!slots.byKey.has(row[0])) this.#load(row)
      if (rows.length > 0) readOwners.add(owner)
    }
    const found: string[] = []
    for (const slot of slots.byOwner.get(owner) ?? []) if (texts[slot] !== '') found.push(keys[slot]!)
    return found.length > 1 ? found.sort() : found
  }

  commit(): void {
    if (this.changeCount === 0) return
    const { keys, texts, marks, byOwner, free } = this.#slots
    const owners = new Set<string>()
    for (const slot of this.#undo.slots) {
      marks[slot]! &= ~CHANGED
      if (texts[slot] !== '' || (marks[slot]! & ON_DISK) !== 0) continue
      if (byOwner) owners.add(ownerOf(keys[slot]!))
      this.#release(slot)
    }
    for (const owner of owners) {
      const left = byOwner!.get(owner)?.filter((slot) => keys[slot] !== '') ?? []
      if (left.length > 0) byOwner!.set(owner, left)
      else byOwner!.delete(owner)
    }
    this.#usage.bytes -= this.#undo.bytes
    this.#undo = emptyUndo()
    this.#lastKey = undefined
    if (free.length > 1024 && free.length > keys.length * 0.75) this.#compact()
  }

  discard(): void {
    const { slots, times, texts } = this.#undo
    for (const [index, slot] of slots.entries()) this.#write(slot, times[index]!, texts[index]!)
    this.commit()
  }

  /** Moves all rows to the disk. The table must have no changes. */
  spill(open: () => DiskTable): void {
    const { keys, times, texts, marks } = this.#slots
    const rows = new Rows(this.id)
    const unspilled = this.#slots.taken().filter((slot) => (marks[slot]! & UNSPILLED) !== 0)
    // In the order of the disk's B-tree, each of its pages is written once.
    unspilled.sort((a, b) => (keys[a]! < keys[b]! ? -1 : 1))
    for (const slot of unspilled) rows.add(keys[slot]!, times[slot]!, texts[slot]!)
    ;(this.#disk ??= open()).write(rows, this.size)
    this.free()
  }

  /** Frees the table's memory. Rows that are not on disk are lost. */
  free(): void {
    this.#usage.bytes -= this.memoryBytes
    this.#undo = emptyUndo()
    this.#slots = new Slots()
    this.#lastKey = undefined
  }

  #find(key: string): number {
    if (key === this.#lastKey) return this.#lastSlot
    let slot = this.#slots.byKey.get(key)
    const row = slot === NO_SLOT ? this.#disk?.get(key) : undefined
    if (row) slot = this.#load(row)
    this.#lastKey = key
    return (this.#lastSlot = slot)
  }

  #allot(key: string, mark: number): number {
    const slots = this.#slots
    const slot = slots.free.pop() ?? slots.keys.length
    slots.byKey.add(key, slot)
    slots.keys[slot] = key
    slots.times[slot] = 0
    slots.texts[slot] = ''
    slots.marks[slot] = mark
    this.#take(ROW_OVERHEAD_BYTES + bytesOf(key))
    if (slots.byOwner) this.#noteOwner(slot)
    return slot
  }

  #release(slot: number): void {
    const { keys, marks, byKey, free } = this.#slots
    this.#take(-ROW_OVERHEAD_BYTES - bytesOf(keys[slot]!))
    byKey.delete(keys[slot]!)
    keys[slot] = ''
    marks[slot] = 0
    free.push(slot)
  }

  #load([key, time, text]: Row, mark = ON_DISK): number {
    const slots = this.#slots
    const slot = this.#allot(key, mark)
    slots.times[slot] = time
    slots.texts[slot] = text
    slots.byTime?.push(time, slot)
    this.#take(bytesOf(text))
    return slot
  }

  #write(slot: number, time: number, text: string): void {
    const { keys, times, texts, byTime } = this.#slots
    const before = texts[slot]!
    const growth = bytesOf(text) - bytesOf(before)
    const added = Number(text !== '') - Number(before !== '')
    // A time that only moves later keeps its place in the heap, and is put right when that place comes to the top.
    if (byTime && text !== '' && (before === '' || time < times[slot]!)) byTime.push(time, slot)
    times[slot] = time
    texts[slot] = text
    this.size += added
    this.bytes += added === 0 ? growth : growth + added * (bytesOf(keys[slot]!) + ROW_OVERHEAD_BYTES)
    this.#take(growth)
  }

  #take(bytes: number): void {
    this.#slots.bytes += bytes
    this.#usage.bytes += bytes
  }

  #noteOwner(slot: number): void {
    const { keys, byOwner } = this.#slots
    if (!keys[slot]!.includes(SEPARATOR)) return
    const owner = ownerOf(keys[slot]!)
    if (!byOwner!.get(owner)?.push(slot)) byOwner!.set(owner, [slot])
  }

  /** Reads the disk's next rows in order of time, if one of them may be earlier than all that are here. Says whether it did. */
  #readEarliest(disk: DiskTable, heap: TimeHeap): boolean {
    const slots = this.#slots
    const { readUntil } = slots
    if (readUntil === null || (readUntil && heap.size > 0 && heap.topTime <= readUntil[1])) return false
    const rows = disk.rowsByTime(readUntil, PAGE_ROWS)
    for (const row of rows) if (!slots.byKey.has(row[0])) this.#load(row)
    slots.readUntil = rows.length < PAGE_ROWS ? null : rows.at(-1)
    return true
  }

  /** Copies the rows into new slots, since the arrays would otherwise stay as long as they have ever been. */
  #compact(): void {
    const before = this.#slots
    const { keys, times, texts, marks } = before
    this.free()
    for (const slot of before.taken()) this.#load([keys[slot]!, times[slot]!, texts[slot]!], marks[slot])
  }
}
