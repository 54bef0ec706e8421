import {
  type Appended,
  type LogEntry,
  type LogRecord,
  type PlacedRecord,
  type Span,
  type StateLog,
  splitIntoParts,
} from './log.ts'

/** For `millrace/testing`. A position is an index. */
export class MemoryLog implements StateLog {
  readonly #shards = new Map<number, (LogRecord | undefined)[]>()

  async append(shard: number, entries: readonly LogEntry[]): Promise<Appended> {
    const records = entries.flatMap((entry) => splitIntoParts(entry))
    const all = this.#shards.get(shard) ?? []
    this.#shards.set(shard, all)
    const bytes = records.reduce((total, { key, value }) => total + key.length + value.length, 0)
    return { from: all.length, until: all.push(...records), bytes }
  }

  async *read(shard: number, { from, until }: Span): AsyncGenerator<PlacedRecord[]> {
    const records = this.#shards.get(shard)?.slice(from, until) ?? []
    yield records.flatMap((record, index) => (record ? { ...record, position: from + index } : []))
  }

  async extent(shard: number): Promise<Span> {
    return { from: 0, until: this.#shards.get(shard)?.length ?? 0 }
  }

  async cut(shard: number, before: number): Promise<void> {
    this.#shards.get(shard)?.fill(undefined, 0, before)
  }
}
