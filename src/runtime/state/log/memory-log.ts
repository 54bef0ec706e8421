import type { LogRecord, Span, StateLog } from './log.ts'

/** For `millrace/testing`. A position is an index. */
export class MemoryLog implements StateLog {
  readonly #shards = new Map<number, (LogRecord | undefined)[]>()

  async append(shard: number, records: readonly LogRecord[]): Promise<Span & { bytes: number }> {
    const all = this.#shards.get(shard) ?? []
    this.#shards.set(shard, all)
    const bytes = records.reduce((total, { key, value }) => total + key.length + value.length, 0)
    return { from: all.length, until: all.push(...records), bytes }
  }

  async read(shard: number, { from, until }: Span, visit: (record: LogRecord) => void): Promise<void> {
    for (const record of this.#shards.get(shard)?.slice(from, until) ?? []) if (record) visit(record)
  }

  async cut(shard: number, before: number): Promise<void> {
    this.#shards.get(shard)?.fill(undefined, 0, before)
  }
}
