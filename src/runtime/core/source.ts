// What a source gives the engine: on the driver it finds what there is to read, and on a core it reads splits.

import type { KafkaRecord, OffsetRange } from '../../api/record.ts'
import type { CheckedSourceOptions } from '../../api/source.ts'
import type { Address } from '../../common/address.ts'
import { MillraceError } from '../../common/errors.ts'
import type { Range } from '../../kafka/fetch/range-reader.ts'
import { partitionKey, type TopicPartition } from '../../kafka/partitions.ts'
import type { OffsetSettings, SourceSettings } from '../../spec/settings.ts'
import type { Push } from './operator.ts'
import type { PlannedBlock, Position, SourcePlan, SourcePosition } from './plan.ts'

export interface SourceSpec extends CheckedSourceOptions {
  role: 'source'
  /** Its name in the manifest. */
  source: string
}

export type RawRecord = KafkaRecord<Buffer | null, Buffer | null>

/** Offsets of one partition in one batch. */
export interface SourceRange extends Range {
  source: string
  /** Its place among its source's ranges. */
  index: number
  /** Its place among the pieces of its partition, or that of its block among the batch's. */
  piece: number
  /** The source adds to this, for each attempt, where the block is. `core` names the core that should read it. */
  block?: Omit<PlannedBlock, 'ranges'> & { core?: string }
}

export function toOffsetRange({ source, topic, partition, from, until }: SourceRange): OffsetRange {
  return { source, topic, partition, fromOffset: from, untilOffset: until }
}

/** What goes through a stage as one partition: a range, or the ranges of a receiver's block. */
export interface Split {
  id: number
  ranges: SourceRange[]
  isBlock: boolean
}

export function toSplits(ranges: readonly SourceRange[]): Split[] {
  const byId = Map.groupBy(ranges, ({ block, piece, index }) => (block ? piece : index))
  return Array.from(byId, ([id, own]) => ({ id, ranges: own, isBlock: own[0]!.block !== undefined }))
}

/** What a range turned out to hold. */
export interface RangeRead {
  index: number
  records: number
  bytes: number
  /** The replica that served it. */
  broker?: number
}

export interface SourceReader {
  /** Is told of a task's ranges before the first is read, and returns them in the order that suits it best. */
  queue?(ranges: readonly SourceRange[], rack?: string): SourceRange[]
  read(range: SourceRange, context: ReadContext): Promise<RangeRead>
}

export interface ReadContext {
  readonly push: Push
  readonly signal: AbortSignal
  /** Undefined if the range has no record to leave out. It must be asked about offsets in order. */
  readonly skips: ((offset: number, raw: () => RawRecord) => boolean) | undefined
  /** Makes `error` the record's failure. This throws it on, unless the job sets bad records aside. */
  fail(error: unknown, offset: number): void
  /** Is told now and then how many more bytes have been read. It throws if the batch is to be made smaller. */
  onBytes(bytes: number): void
  /** Is told when the reader starts and stops waiting for records. */
  noteWaiting(isWaiting: boolean): void
}

/** What a source's stage keeps in memory: nothing much, one range at a time, or all of a batch. */
export type Holding = 'nothing' | 'range' | 'batch'

/** What a source has at one moment. */
export interface Observation {
  /** Undefined until the source's start offsets are known. */
  position: SourcePosition | undefined
  /** How far each partition that answered can be read, by `partitionKey`. */
  ends: Map<string, number>
  problems: MillraceError[]
  /** Whether `ends` has every partition that exists. */
  isWhole: boolean
}

/** The driver's side of a source. */
export interface Source {
  readonly settings: Pick<SourceSettings, 'name' | 'maxRate' | 'minRate' | 'splitPartitions'>
  /** False only for what the manifest rules out. */
  covers(partition: TopicPartition): boolean
  /** May throw a transient error. */
  open?(): Promise<void>
  /** Called only while no plan is in flight. Transient faults are returned, not thrown. */
  observe(before: SourcePosition | undefined): Promise<Observation>
  /** The ends of those that answer, for people to see. It may be called at any time. */
  peek?(partitions: readonly Position[]): Promise<Map<string, number>>
  /** Of partitions that are read up to `ends`, the keys of those that may have more which cannot be read yet. */
  withheld?(partitions: readonly Position[], ends: ReadonlyMap<string, number>): Promise<string[]>
  /** For a source that chooses its own splits. The others have theirs cut by the rate limits. */
  plan?(position: SourcePosition, time: number): SourcePlan
  /** Says where the blocks of its ranges are. */
  locate?(range: SourceRange, executors: readonly SourceWorker[]): SourceRange
  /** Reads a few records from there, to learn their size. */
  sample?(position: Position): Promise<{ records: number; bytes: number }>
  /** After a failed attempt, it narrows the plan to what still exists, or throws if it may not. */
  recheck(plan: SourcePlan, fault: MillraceError): Promise<SourcePlan>
  /** The position after a reset, with the keys of the partitions that it sets. */
  move?(
    before: SourcePosition | undefined,
    to: OffsetSettings,
  ): Promise<{ position: SourcePosition; moved: Set<string> }>
  /** Where a reset would put these partitions, by `partitionKey`. */
  resolve?(partitions: TopicPartition[], to: OffsetSettings): Promise<Map<string, number>>
  /** Gets only what the checkpoint store holds. */
  onStored?(position: SourcePlan): void
  close?(): Promise<void>
}

export function invalidReset(message: string): MillraceError {
  return new MillraceError('InvalidReset', `spec.reset: ${message} Nothing was moved.`)
}

/** An executor, as seen by a source that runs a service on it. */
export interface SourceWorker {
  readonly id: string
  readonly cores: number
  /** Where other executors reach it. */
  readonly address: Address
  readonly node?: NodeAddress
  readonly isConnected: boolean
  askService<Value>(request: unknown): Promise<Value>
}

/** The Kubernetes node that an executor is on. */
export interface NodeAddress {
  name: string
  ip: string
}

/** What the driver offers a source that reads ahead of the batches. */
export interface SourceHost {
  executors(): readonly SourceWorker[]
  holdingOf(source: string): Holding
  /** Backpressure's offsets a second for the whole job; undefined without backpressure. */
  rateFor(cores: number): number | undefined
  /** What one record takes in memory, as far as that is known. */
  recordBytes(source: string, topic: string): number
}

/** What a source keeps running on an executor's main thread, where job code cannot hold it up. */
export interface SourceService {
  /** Answers the driver's `askService`. */
  handle(request: unknown): Promise<unknown>
  /** Answers a core, or another executor. */
  find(request: unknown): Promise<Buffer | undefined>
  /** Gets what the driver hands to all executors, such as delegation tokens. */
  useSecrets(secrets: unknown): void
  onDriverLost(): void
  close(): void
}

export interface ServiceHost {
  /** Calls `find` on another executor. */
  askPeer(peer: Address, request: unknown): Promise<Buffer | undefined>
  /** Calls the job module's function of that name, on a core. */
  oauthToken(brokers: readonly string[]): Promise<string>
}

export type SourcePartition = Pick<SourceRange, 'source' | 'topic' | 'partition'>

export const rangeKey = (range: SourcePartition) => `${range.source}/${partitionKey(range)}`

/** Keys that would like to be on any one of these executors. */
export interface Preference {
  executors: readonly string[]
  keys: readonly string[]
}

/** What the sources' location strategies ask of one attempt. */
export interface Guide {
  preferences: Preference[]
  /** The rack in which the executor would like its replicas. */
  rackOf(source: string, executor: SourceWorker): string | undefined
}

export interface Placement {
  guide(ranges: readonly SourceRange[], executors: readonly SourceWorker[]): Guide
  /** Called after the attempt that the last guide was for. */
  measure(
    ranges: readonly SourceRange[],
    executorOf: (range: SourceRange) => SourceWorker,
    reads: ReadonlyMap<SourceRange, RangeRead>,
  ): void
  /** By the last attempt. Undefined for a partition without a preference. */
  isLocal(partition: SourcePartition): boolean | undefined
  leaderOf(partition: SourcePartition): number | undefined
}
