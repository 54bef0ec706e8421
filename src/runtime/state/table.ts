/** A value's text, after the time that the operator keeps with it and a space. */
export type Entry = string

export const toEntry = (time: number, text: string): Entry => [time, text].join(' ')
export const timeOf = (entry: Entry): number => Number(entry.slice(0, entry.indexOf(' ')))
export const valueTextOf = (entry: Entry): string => entry.slice(entry.indexOf(' ') + 1)

/** What a Map and two strings cost beyond their characters. */
const ENTRY_OVERHEAD_BYTES = 100

const sizeOf = (key: string, entry: Entry | null | undefined) =>
  entry ? key.length + entry.length + ENTRY_OVERHEAD_BYTES : 0

/**
 * One operator's state in one key group, in the order of last write. It holds text, which user code cannot change in
 * place. A run's changes lie on top until it is known whether the run was committed, so there is nothing to undo.
 */
export class Table {
  /** With the run's changes; null is a deletion. */
  readonly changes = new Map<string, Entry | null>()
  size = 0
  bytes = 0
  readonly #committed = new Map<string, Entry>()
  #committedBytes = 0

  get(key: string): Entry | undefined {
    const changed = this.changes.get(key)
    return changed === undefined ? this.#committed.get(key) : (changed ?? undefined)
  }

  set(key: string, entry: Entry | null): void {
    const before = this.get(key)
    if (before === (entry ?? undefined)) return
    this.changes.set(key, entry)
    this.size += Number(entry !== null) - Number(before !== undefined)
    this.bytes += sizeOf(key, entry) - sizeOf(key, before)
  }

  /** The entry being visited may be set or deleted. */
  *entries(): Generator<[key: string, entry: Entry]> {
    const changedBefore = this.changes.size
    for (const pair of this.#committed) if (!this.changes.has(pair[0])) yield pair
    for (const [key, entry] of this.changes.entries().take(changedBefore)) if (entry !== null) yield [key, entry]
  }

  commit(): void {
    for (const [key, entry] of this.changes) {
      this.#committed.delete(key)
      if (entry !== null) this.#committed.set(key, entry)
    }
    this.#committedBytes = this.bytes
    this.changes.clear()
  }

  discard(): void {
    this.changes.clear()
    this.size = this.#committed.size
    this.bytes = this.#committedBytes
  }
}
