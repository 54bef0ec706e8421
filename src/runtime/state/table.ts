/** A row's time, a space, and its value's text. */
export type Row = string

/** Joining gives one flat string, where `+` would keep both parts alive beside it. */
export const toRow = (time: number, text: string): Row => [time, text].join(' ')
export const timeOf = (row: Row): number => Number(row.slice(0, row.indexOf(' ')))
export const textOf = (row: Row): string => row.slice(row.indexOf(' ') + 1)

/** In the key of a list's or a map's row, this follows the state's own key. No key's text holds it. */
export const SEPARATOR = '\0'

/** What a Map and two strings cost beyond their characters. */
const ROW_OVERHEAD_BYTES = 100

/** V8 takes two bytes for every character of a string that is not all Latin-1. The test is instant for one that is. */
const bytesOf = (text: string) => (/[\u0100-\uffff]/.test(text) ? 2 * text.length : text.length)

/**
 * One handle's rows in one key group, in the order of last write. It holds text, which user code cannot change in
 * place. An attempt's changes lie on top until it is known whether they were committed, so there is nothing to undo.
 */
export class Table {
  /** The attempt's changes, in which null is a deletion. */
  readonly changes = new Map<string, Row | null>()
  size = 0
  bytes = 0
  readonly #committed = new Map<string, Row>()
  #committedBytes = 0
  // Both indexes are built on first use. They may name rows that are gone, but miss none that is there.
  #byTime: TimerHeap | undefined
  #byOwner: Map<string, Set<string>> | undefined

  get(key: string): Row | undefined {
    const changed = this.changes.get(key)
    return changed === undefined ? this.#committed.get(key) : (changed ?? undefined)
  }

  set(key: string, row: Row | null): void {
    const before = this.get(key)
    if (before === (row ?? undefined)) return
    this.changes.set(key, row)
    const added = Number(row !== null) - Number(before !== undefined)
    this.size += added
    this.bytes += bytesOf(row ?? '') - bytesOf(before ?? '') + (added && added * (bytesOf(key) + ROW_OVERHEAD_BYTES))
    if (row !== null) this.#index(key, row, before)
  }

  /** The row being visited may be set or deleted. */
  *rows(): Generator<[key: string, row: Row]> {
    const changedBefore = this.changes.size
    for (const pair of this.#committed) if (!this.changes.has(pair[0])) yield pair
    for (const [key, row] of this.changes.entries().take(changedBefore)) if (row !== null) yield [key, row]
  }

  /** The row with the lowest time, and among those the lowest key. */
  earliest(): { key: string; time: number } | undefined {
    if (this.#byTime === undefined || this.#byTime.size > 2 * this.size + 64) {
      this.#byTime = new TimerHeap()
      for (const [key, row] of this.rows()) this.#byTime.push(timeOf(row), key)
    }
    for (let top = this.#byTime.top; top !== undefined; top = this.#byTime.top) {
      const row = this.get(top.key)
      if (row !== undefined && timeOf(row) === top.time) return top
      this.#byTime.pop()
      if (row !== undefined) this.#byTime.push(timeOf(row), top.key)
    }
    return undefined
  }

  /** The keys of the rows of one list or map, sorted. */
  keysUnder(owner: string): string[] {
    if (this.#byOwner === undefined) {
      this.#byOwner = new Map()
      for (const [key, row] of this.rows()) this.#index(key, row, row)
    }
    return [...(this.#byOwner.get(owner) ?? [])].filter((key) => this.get(key) !== undefined).sort()
  }

  commit(): void {
    for (const [key, row] of this.changes) {
      this.#committed.delete(key)
      if (row === null) this.#forget(key)
      else this.#committed.set(key, row)
    }
    this.#committedBytes = this.bytes
    this.changes.clear()
  }

  discard(): void {
    for (const key of this.changes.keys()) {
      const row = this.#committed.get(key)
      if (row === undefined) this.#forget(key)
      else this.#index(key, row, undefined)
    }
    this.changes.clear()
    this.size = this.#committed.size
    this.bytes = this.#committedBytes
  }

  /** A time that only moves later keeps its place in the heap, and is put right when that place comes to the top. */
  #index(key: string, row: Row, before: Row | undefined): void {
    if (this.#byTime && (before === undefined || timeOf(row) < timeOf(before))) this.#byTime.push(timeOf(row), key)
    this.#byOwner?.set(ownerOf(key), (this.#byOwner.get(ownerOf(key)) ?? new Set<string>()).add(key))
  }

  #forget(key: string): void {
    const keys = this.#byOwner?.get(ownerOf(key))
    if (keys?.delete(key) && keys.size === 0) this.#byOwner!.delete(ownerOf(key))
  }
}

const ownerOf = (key: string) => key.slice(0, key.indexOf(SEPARATOR))

/** A binary heap in two arrays, since an object for each timer would cost more than a small row does. */
class TimerHeap {
  readonly #times: number[] = []
  readonly #keys: string[] = []

  get size(): number {
    return this.#keys.length
  }

  get top(): { key: string; time: number } | undefined {
    return this.size === 0 ? undefined : { key: this.#keys[0]!, time: this.#times[0]! }
  }

  push(time: number, key: string): void {
    let at = this.size
    for (; at > 0 && this.#follows((at - 1) >> 1, time, key); at = (at - 1) >> 1) this.#move((at - 1) >> 1, at)
    this.#times[at] = time
    this.#keys[at] = key
  }

  pop(): void {
    const [time, key] = [this.#times.pop()!, this.#keys.pop()!]
    if (this.size === 0) return
    let at = 0
    for (let child = 1; child < this.size; at = child, child = 2 * at + 1) {
      if (child + 1 < this.size && this.#follows(child, this.#times[child + 1]!, this.#keys[child + 1]!)) child++
      if (this.#follows(child, time, key)) break
      this.#move(child, at)
    }
    this.#times[at] = time
    this.#keys[at] = key
  }

  #follows(at: number, time: number, key: string): boolean {
    return this.#times[at]! > time || (this.#times[at] === time && this.#keys[at]! > key)
  }

  #move(from: number, to: number): void {
    this.#times[to] = this.#times[from]!
    this.#keys[to] = this.#keys[from]!
  }
}
