// What a checkpoint says: how far the job has come, and the batch in flight. All of it is immutable.

import type { BadRecordCount } from '../../dashboard/model.ts'
import { partitionKey, type TopicPartition } from '../../kafka/partitions.ts'
import type { Counts } from './attempt.ts'
import type { Shape } from './operator.ts'
import type { SkipList } from './skip-list.ts'
import type { SourceRange } from './source.ts'

export interface Position {
  readonly topic: string
  readonly topicId: string
  readonly partition: number
  /** The next offset to read. */
  readonly offset: number
  /** The leader's epoch when the log was last seen to reach this far; -1 if unknown. */
  readonly leaderEpoch: number
  /** Where a bounded source ends. */
  readonly end?: number
}

export interface SourcePosition {
  readonly name: string
  /** A hash of what the source subscribes to, which tells a changed manifest from a changed cluster. */
  readonly subscription: string
  /** Topics that were named but did not exist. They are read from their first record. */
  readonly awaited: readonly string[]
  /** A hash of the settings that the partitions' `end` came from. */
  readonly ending?: string
  /** What `onDataLoss: Skip` has passed over. */
  readonly lost?: { gaps: number; offsets: number }
  /** Which write-ahead log, and where in it the blocks start that no plan has taken. */
  readonly log?: { id: string; from: number }
  /** By topic, then partition. */
  readonly partitions: readonly Position[]
}

/** What a batch reads of one partition: from `offset` up to `until`. */
export interface PlannedRange extends Position {
  /** Absent if it reads nothing there. */
  readonly until?: number
  /** How many equal splits that is cut into. */
  readonly pieces?: number
  /** The range that was cut into pieces, if data loss has narrowed it since. */
  readonly plannedFrom?: number
  readonly plannedUntil?: number
  /** The partition has records beyond the plan. This is only noted in a job with event time. */
  readonly isBehind?: boolean
  /** The plan takes the partition to the end of its bounded source. This too is only noted in a job with event time. */
  readonly isEnded?: boolean
}

export interface PlannedBlock {
  readonly id: string
  readonly receiver: number
  readonly ranges: [topic: string, partition: number, from: number, until: number][]
  /** Where the write-ahead log has it. */
  readonly span?: { from: number; until: number }
}

export interface SourcePlan extends SourcePosition {
  readonly partitions: readonly PlannedRange[]
  /** A receiver's blocks. Together they cover the ranges. */
  readonly blocks?: readonly PlannedBlock[]
}

/** What a plan notes of the code that runs it. */
export interface CodeVersion {
  /** Of the job's sources and arguments. */
  readonly codeHash: string
  /** Of its variables and the versions of its packages. Plans of version 0.1.0 have none. */
  readonly environmentHash?: string
  /** The outputs that write markers, for code that may no longer have them. */
  readonly outputs?: readonly string[]
}

/** Everything, besides the records and the committed state, that decides a batch's results. */
export interface BatchPlan extends CodeVersion {
  readonly id: number
  readonly time: number
  /** The wall clock when the plan was made, if that was later than its time. */
  readonly clockTime?: number
  readonly sources: readonly SourcePlan[]
  /** It is the last batch of a bounded job, in which all that waits fires. */
  readonly isFinal?: boolean
  readonly attempt: number
  readonly skipList?: SkipList
  /** What the clocks reached before a bad record was left out, where an earlier attempt may have written by that. */
  readonly clocks?: readonly (readonly [name: string, watermark: number, isIdle: boolean])[]
  /** How often it has cost an executor, weighted. */
  readonly crashes?: number
  /** The offsets that a poison pill is known to be among. */
  readonly suspicion?: { source: string; range: number; from: number; until: number }
}

/** One stateful operator. */
export interface OperatorPosition {
  readonly name: string
  readonly kind: string
  /** Absent for state of version 0.1.0, until an operator has claimed it. */
  readonly holds?: string
  /** See `StateSpec`. */
  readonly layout: number
  readonly version: number
  /** A table's number names its rows in the log. It is never used again, so a dropped name comes back empty. */
  readonly tables: { name: string; shape: Shape; table: number }[]
  /** It has not run yet. */
  readonly isNew?: boolean
  /** The rows of all its tables, and what they would take in memory. */
  readonly keys: number
  readonly bytes?: number
  /** When it next has work without input: a batch time, or on event time a watermark. */
  readonly nextTimer?: number
  readonly watermark?: number
  /** Windows that end by then are gone. It never goes back, also when the lateness is raised. */
  readonly lateUntil?: number
  /** See `Outlook`. */
  readonly hold?: number
  readonly mark?: number
}

/** A step that gives items their event time. */
export interface ClockPosition {
  readonly name: string
  readonly sources: readonly string[]
  /** By `rangeKey`: the batch time of its last item, and the latest event time that it has had. */
  readonly partitions: Readonly<Record<string, [seenAt: number, latest: number | null]>>
}

/** A shard of the state log, from its last snapshot to its last committed entry. */
export interface Shard {
  readonly from: number
  readonly until: number
  readonly bytes: number
  /** The snapshot that is under way. Once no chain needs what lies before its `from`, the shard starts there. */
  readonly snapshot?: { from: number; bytesBefore: number; isUrgent?: boolean }
}

/** The checkpoint's pointers into the state log. */
export interface StatePosition {
  readonly log: { store: 'Kafka'; topic: string; topicId: string } | { store: 'Folder' } | { store: 'S3'; url: string }
  readonly shards: readonly Shard[]
  /** By key group, the stamp of its last committed entry. */
  readonly heads: Readonly<Record<string, string>>
  readonly nextTable: number
  readonly operators: readonly OperatorPosition[]
  readonly clocks: readonly ClockPosition[]
}

/** What a sink has to publish of a committed batch. */
export interface PendingCommit {
  readonly output: string
  readonly batchId: number
  readonly committables: unknown[]
  /** It stays after its commit, and the sink wants a batch by this time. */
  readonly dueAt?: number
}

/** The job after its last committed batch. */
export interface Committed {
  readonly batch: { id: number; time: number }
  readonly sources: readonly SourcePosition[]
  readonly keyGroups: number
  readonly state?: StatePosition
  readonly counters?: Counts
  /** About the last thousand records, and how many of them were bad, in a job that sets those aside. */
  readonly recent?: { records: number; bad: number }
  /** Since the checkpoint was made, the most first. The reasons hold no record's content. */
  readonly badRecords?: readonly BadRecordCount[]
  readonly pendingCommits?: readonly PendingCommit[]
  /** How many slots have ever been given a transactional id. */
  readonly slots?: number
  /** The tokens of the resets that were carried out, the latest last. */
  readonly resets?: readonly string[]
  /** The savepoint that the job started from. */
  readonly restoredFrom?: string
}

export interface Checkpoint {
  readonly committed: Committed
  readonly inFlight?: BatchPlan
}

/** Offsets by source, then by `partitionKey`. */
export type Offsets = ReadonlyMap<string, ReadonlyMap<string, number>>

export function mapRanges(
  sources: readonly SourcePlan[],
  change: (range: PlannedRange, source: string) => PlannedRange,
): SourcePlan[] {
  return sources.map((source) => ({
    ...source,
    partitions: source.partitions.map((range) => change(range, source.name)),
  }))
}

/** Empties the ranges that the job no longer reads. They keep their places, so partition ids stay as they were. */
export function restrictPlan(
  plan: BatchPlan,
  reads: (source: string, partition: TopicPartition) => boolean,
): BatchPlan {
  const kept = (range: PlannedRange, source: string) => (reads(source, range) ? range : { ...range, until: undefined })
  return { ...plan, sources: mapRanges(plan.sources, kept) }
}

/** Where the sources stand before the planned ranges, or after them. */
export function positionsAt(edge: 'start' | 'end', sources: readonly SourcePlan[]): SourcePosition[] {
  return mapRanges(
    sources.map(({ blocks: _blocks, ...source }) => source),
    ({ topic, topicId, partition, offset, leaderEpoch, end, until = offset }) => {
      return { topic, topicId, partition, offset: edge === 'end' ? until : offset, leaderEpoch, end }
    },
  )
}

export function afterPlan(committed: Committed, { id, time, sources }: BatchPlan): Committed {
  return { ...committed, batch: { id, time }, sources: positionsAt('end', sources) }
}

/** For every partition of the named sources, its range or the equal pieces of it; empty where the plan has none. */
export function rangesOf({ sources }: Pick<BatchPlan, 'sources'>, names: readonly string[]): SourceRange[] {
  return sources
    .filter(({ name }) => names.includes(name))
    .flatMap(({ name, partitions, blocks }) => {
      const pieces = blocks ? piecesOfBlocks(partitions, blocks) : partitions.flatMap(piecesOf)
      return pieces.map((piece, index) => toSourceRange(name, index, piece))
    })
}

function toSourceRange(source: string, index: number, { range, from, until, ...rest }: Piece): SourceRange {
  const { topic, topicId, partition, leaderEpoch, offset, until: end = offset } = range
  // Data loss or a changed manifest may have narrowed the range. Its splits then keep their places and edges.
  const within = (edge: number) => Math.min(Math.max(edge, offset), end)
  return { source, index, topic, topicId, partition, leaderEpoch, from: within(from), until: within(until), ...rest }
}

type Piece = Pick<SourceRange, 'piece' | 'from' | 'until' | 'block'> & { range: PlannedRange }

function piecesOf(range: PlannedRange): Piece[] {
  const { offset, until = offset, pieces = 1, plannedFrom = offset, plannedUntil = until } = range
  const edge = (piece: number) =>
    piece === pieces ? plannedUntil : plannedFrom + Math.floor(((plannedUntil - plannedFrom) / pieces) * piece)
  return Array.from({ length: pieces }, (_, piece) => ({ range, piece, from: edge(piece), until: edge(piece + 1) }))
}

function piecesOfBlocks(partitions: readonly PlannedRange[], blocks: readonly PlannedBlock[]): Piece[] {
  const byKey = new Map(partitions.map((range) => [partitionKey(range), range]))
  return blocks.flatMap(({ ranges, ...block }, piece) =>
    ranges.map(([topic, partition, from, until]) => {
      return { range: byKey.get(partitionKey({ topic, partition }))!, piece, from, until, block }
    }),
  )
}

/** How many offsets lie between the positions and `ends`. */
export function lagOf(sources: readonly SourcePosition[], ends: Offsets): number {
  let lag = 0
  for (const { name, partitions } of sources) {
    for (const position of partitions)
      lag += Math.max((ends.get(name)?.get(partitionKey(position)) ?? 0) - position.offset, 0)
  }
  return lag
}

/** Whether the source is bounded, and has reached its end. */
export function hasEnded({ ending, partitions }: SourcePosition): boolean {
  return ending !== undefined && partitions.every(({ offset, end = Infinity }) => offset >= end)
}
