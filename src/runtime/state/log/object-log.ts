import { randomUUID } from 'node:crypto'
import { CorruptBatch, splitBatches } from '../../../kafka/records/batch.ts'
import type { ObjectStore } from '../../connections/objects/object-store.ts'
import { recordsOf, toBatches } from './batches.ts'
import type { LogEntry, PlacedRecord, Span, StateLog } from './log.ts'

/** A file takes at least a block. */
const BLOCK_BYTES = 4096
/** How much is fetched ahead of the reader, since a bucket takes its time over each request. */
const AHEAD = { files: 16, bytes: 16 * 2 ** 20 }

/**
 * A log in a folder or a bucket. Each append is a new file, `<shard>/<position>-<random>.log`, so writers need no lock.
 * Those of different writers may share a position.
 */
export class ObjectLog implements StateLog {
  readonly #store: ObjectStore

  constructor(store: ObjectStore) {
    this.#store = store
  }

  async append(shard: number, entries: readonly LogEntry[], after: number, signal: AbortSignal) {
    const bytes = Buffer.concat(toBatches(entries).map((batch) => batch.bytes))
    await this.#store.put(`${shard}/${after}-${randomUUID()}.log`, bytes, signal)
    return { from: after, until: after + 1, bytes: Math.max(bytes.length, BLOCK_BYTES) }
  }

  async *read(shard: number, span: Span, signal: AbortSignal): AsyncGenerator<Iterable<PlacedRecord>> {
    const files = await this.#filesIn(shard, span, signal)
    const fetches: Promise<Buffer | undefined>[] = []
    let [next, aheadBytes] = [0, 0]
    for (const { position, bytes } of files) {
      for (; next < files.length && fetches.length < AHEAD.files && aheadBytes < AHEAD.bytes; next++) {
        aheadBytes += files[next]!.bytes
        fetches.push(this.#store.get(files[next]!.name, signal))
        // Its failure is thrown when its turn comes, which may be never.
        fetches.at(-1)!.catch(() => {})
      }
      aheadBytes -= bytes
      const content = await fetches.shift()
      signal.throwIfAborted()
      if (content) yield recordsInFile(content, position)
    }
  }

  async extent(shard: number, signal?: AbortSignal): Promise<Span> {
    const files = await this.#filesIn(shard, { from: 0, until: Infinity }, signal)
    return { from: files[0]?.position ?? 0, until: (files.at(-1)?.position ?? -1) + 1 }
  }

  async cut(shard: number, before: number, signal?: AbortSignal): Promise<void> {
    const files = await this.#filesIn(shard, { from: 0, until: before }, signal)
    const names = files.map(({ name }) => name)
    await this.#store.delete(names, signal)
  }

  async #filesIn(shard: number, { from, until }: Span, signal?: AbortSignal) {
    return (await this.#store.list(String(shard), signal))
      .map((file) => ({ ...file, position: Number(/^\d+\/(\d+)-.*\.log$/.exec(file.name)?.[1]) }))
      .filter(({ position }) => position >= from && position < until)
      .sort((a, b) => a.position - b.position)
  }
}

/** A killed attempt leaves a torn file. If a committed entry is among the damage, its chain will miss it and say so. */
function* recordsInFile(bytes: Buffer, position: number): Generator<PlacedRecord> {
  try {
    // Offsets mean nothing here: every batch starts at 0.
    for (let rest = bytes; rest.length >= 12; ) {
      const [batch] = splitBatches(rest.subarray(0, 12 + rest.readUInt32BE(8)), Infinity)
      if (batch === undefined) return
      batch.verify()
      for (const record of recordsOf(batch, { from: 0, until: Infinity })) yield { ...record, position }
      rest = rest.subarray(batch.bytes.length)
    }
  } catch (error) {
    if (!(error instanceof CorruptBatch)) throw error
  }
}
