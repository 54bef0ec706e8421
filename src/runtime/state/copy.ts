// Copies committed state from one log to another, as a stream. A savepoint is made this way, and so is a job's start from one.

import { randomBytes } from 'node:crypto'
import type { Limits } from '../core/attempt.ts'
import type { Shard, StatePosition } from '../core/plan.ts'
import { decodeValue, keyGroup } from '../core/values.ts'
import { type ChainEntry, readChains } from './log/chains.ts'
import { decodeContent, encodeContent, LOG_VERSION } from './log/entries.ts'
import type { LogEntry, StateLog } from './log/log.ts'
import { ShardWriter } from './log/shard-writer.ts'
import { ownerOf, Rows } from './rows.ts'

interface CopySource {
  job: string
  log: StateLog
  state: StatePosition
}

interface CopyTarget {
  job: string
  log: StateLog
  /** The end of each of its shards. */
  starts: readonly number[]
  /** Only if the keys are to be dealt out over another number of groups. */
  keyGroups?: number
}

type Piece = Pick<ChainEntry, 'version' | 'group' | 'bytes'>

/** Returns the pointers to the copy. It takes only what is on the committed chains, and leaves that compressed if it can. */
export async function copyState(
  source: CopySource,
  { job, log, starts, keyGroups }: CopyTarget,
  limits: Limits,
  signal: AbortSignal,
): Promise<Pick<StatePosition, 'shards' | 'heads'>> {
  const writers = starts.map((start, shard) =>
    Object.assign(new ShardWriter(log, shard, limits.chunkBytes), { until: start }),
  )
  const heads: Record<string, string> = {}
  const [mark, counts] = [randomBytes(6).toString('base64url'), new Map<number, number>()]
  const entryOf = ({ version, group, bytes }: Piece): LogEntry => {
    counts.set(group, (counts.get(group) ?? 0) + 1)
    const header = { version, job, group, stamp: `${mark}.${counts.get(group)}`, previous: heads[group] ?? '' }
    heads[group] = header.stamp
    return { header, bytes }
  }
  let [waiting, bytes]: [Piece[], number] = [[], 0]
  const flush = async () => {
    for (const [shard, pieces] of Map.groupBy(waiting, ({ group }) => group % writers.length))
      await writers[shard]!.write(pieces.map(entryOf), signal)
    ;[waiting, bytes] = [[], 0]
  }
  const entries = entriesOf(source, limits, signal)
  for await (const piece of keyGroups === undefined ? entries : regrouped(entries, keyGroups, source.state, limits)) {
    waiting.push(piece)
    if ((bytes += piece.bytes.length + ENTRY_BYTES) >= limits.chunkBytes) await flush()
  }
  await flush()
  const shards = writers.map(
    (writer, shard): Shard => ({ from: starts[shard]!, until: writer.until, bytes: writer.takeBytes() }),
  )
  return { shards, heads }
}

/** What an entry that waits costs beyond its content. */
const ENTRY_BYTES = 200

async function* entriesOf({ job, log, state }: CopySource, limits: Limits, signal: AbortSignal): AsyncGenerator<Piece> {
  const byShard = Map.groupBy(Object.entries(state.heads), ([group]) => Number(group) % state.shards.length)
  for (const [shard, own] of byShard) {
    const heads = new Map(own.map(([group, head]) => [Number(group), { head }]))
    yield* readChains(log, { job, shard, span: state.shards[shard]!, heads, maxHeldBytes: limits.heldLogBytes }, signal)
  }
}

/** A key's rows all come from one old group, so they keep their order. */
async function* regrouped(
  entries: AsyncIterable<Piece>,
  keyGroups: number,
  { operators }: StatePosition,
  limits: Limits,
): AsyncGenerator<Piece> {
  const claimed = new Set(operators.flatMap(({ tables }) => tables.map(({ table }) => table)))
  const waiting = new Map<number, Map<number, Rows>>()
  let chars = 0
  function* takeAll(): Generator<Piece> {
    for (const [group, tables] of waiting)
      yield { version: LOG_VERSION, group, bytes: encodeContent([...tables.values()], group) }
    waiting.clear()
    chars = 0
  }
  for await (const entry of entries) {
    for (const { table, keys, times, texts, chars: added } of decodeContent(entry, entry.bytes)) {
      for (const [index, key] of claimed.has(table) ? keys.entries() : []) {
        const group = keyGroup(decodeValue(ownerOf(key)), keyGroups)
        const tables = waiting.get(group) ?? waiting.set(group, new Map()).get(group)!
        const rows = tables.get(table) ?? tables.set(table, new Rows(table)).get(table)!
        rows.add(key, times[index]!, texts[index]!)
      }
      chars += added
    }
    if (chars >= limits.chunkBytes) yield* takeAll()
  }
  yield* takeAll()
}
