// When a shard of the state log gets a snapshot, and when what lies before that may go.

import type { Shard } from '../../core/plan.ts'
import type { ShardReport } from '../../state/chain-writer.ts'

/** What an entry costs beyond its rows. It rises with the state, so that a restore never holds more headers than this. */
const [ENTRY_CHARS, MAX_ENTRIES] = [256, 50_000]

export const logBytesOf = (shards: readonly Shard[] = []) => shards.reduce((total, { bytes }) => total + bytes, 0)

/** The shards after an attempt, by what every core has reported. */
export function shardsAfter(before: readonly Shard[], all: readonly ShardReport[], minGarbageChars: number): Shard[] {
  const reports = before.map((_, shard) => all.filter((report) => report.shard === shard))
  const shards = before.map((shard, index) => withWrites(shard, reports[index]!))
  const ratios = reports.map((own) => garbageRatioOf(own, minGarbageChars))
  // Shards fill at the same pace. They take turns, unless one has twice as much garbage as state.
  const next = shards.some(({ snapshot }) => snapshot) ? -1 : ratios.indexOf(Math.max(...ratios))
  return shards.map((shard, index) => {
    const isUrgent = ratios[index]! > 2 || undefined
    const isDue = isUrgent || (index === next && ratios[index]! > 1)
    const snapshot = shard.snapshot ?? (isDue ? { from: shard.until, bytesBefore: shard.bytes } : undefined)
    return { ...shard, snapshot: snapshot && { ...snapshot, isUrgent } }
  })
}

const sumOf = (reports: readonly ShardReport[], field: 'bytes' | 'groups' | 'chars' | 'entries' | 'liveChars') =>
  reports.reduce((total, report) => total + report[field], 0)

function withWrites({ snapshot, ...shard }: Shard, reports: readonly ShardReport[]): Shard {
  const until = Math.max(shard.until, ...reports.map((report) => report.until))
  const bytes = shard.bytes + sumOf(reports, 'bytes')
  if (snapshot && reports.every(({ baseAt = Infinity }) => baseAt >= snapshot.from))
    return { from: snapshot.from, until, bytes: bytes - snapshot.bytesBefore }
  return { ...shard, until, bytes, snapshot }
}

/** State that only grows leaves no garbage, and so is never written a second time. */
function garbageRatioOf(reports: readonly ShardReport[], minGarbageChars: number): number {
  const [live, groups] = [sumOf(reports, 'liveChars'), sumOf(reports, 'groups')]
  const headers = Math.max(sumOf(reports, 'entries') - groups, 0) * Math.max(ENTRY_CHARS, live / MAX_ENTRIES)
  return (sumOf(reports, 'chars') - live + headers) / Math.max(live, minGarbageChars * groups, 1)
}
