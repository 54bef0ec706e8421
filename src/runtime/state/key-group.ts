import type { Content } from './log/entries.ts'
import { Table } from './table.ts'

/** All operators' state in one key group, and which entry of the log it is the same as. */
export class KeyGroup {
  head = ''
  readonly #tables = new Map<number, Table>()
  #run = ''
  /** What `head` becomes if the run's changes were committed. Undefined until they are in the log. */
  #nextHead: string | undefined

  get bytes(): number {
    return this.#tables.values().reduce((total, { bytes }) => total + bytes, 0)
  }

  table(id: number): Table {
    const table = this.#tables.get(id) ?? new Table()
    this.#tables.set(id, table)
    return table
  }

  /** Settles the run before by what the checkpoint says now. False if memory is of no use, and must be reloaded. */
  enter(run: string, committedHead: string, claimed: readonly number[]): boolean {
    if (run === this.#run) return true
    const wasCommitted = this.#nextHead === committedHead
    for (const [id, table] of this.#tables) {
      if (!claimed.includes(id)) this.#tables.delete(id)
      else if (wasCommitted) table.commit()
      else table.discard()
    }
    if (wasCommitted) this.head = committedHead
    this.#nextHead = undefined
    this.#run = run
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

  /** The run's changes, or all state with them. */
  content(isSnapshot: boolean): Content {
    return [...this.#tables].flatMap(([id, table]): Content => {
      const pairs: Content[number][1] = []
      for (const [key, entry] of isSnapshot ? table.entries() : table.changes) pairs.push(key, entry)
      return pairs.length === 0 ? [] : [[id, pairs]]
    })
  }

  logged(head: string): void {
    this.#nextHead = head
  }
}
