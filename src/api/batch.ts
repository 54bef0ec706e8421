import type { BatchInfo, OffsetRange } from './record.ts'

/** What `foreachBatch` gets, on the driver. Its methods work until the callback ends. */
export interface Batch<Item> extends BatchInfo {
  /** Made with the job's first checkpoint. Batch ids start again under a new one. */
  readonly jobId: string
  /** Brings every item to the driver. */
  collect(): Promise<Item[]>
  count(): Promise<number>
  /** The first `n` items, in partition order. */
  take(n: number): Promise<Item[]>
  /**
   * With `checkpoint.groupCommit: Manual`, gives the consumer group these ranges' ends once the batch is committed.
   * Default: all of the batch's.
   */
  commitAsync(ranges?: readonly OffsetRange[]): void
}

/** The part of a batch that a function is working on, on an executor. */
export interface Task {
  /** The index into the source's offset ranges, or a receiver's blocks; after a shuffle, the key group. The same when a batch is run again. */
  readonly partitionId: number
  /** Undefined after a shuffle, where items come from every range, and for a receiver's block. */
  readonly offsetRange: OffsetRange | undefined
  /** For a receiver's block: one range for each partition in it. */
  readonly blockRanges?: readonly OffsetRange[]
  readonly jobId: string
  readonly batchId: number
  readonly batchTime: number
  /** 0 the first time a batch runs, and higher each time it runs again. */
  readonly attempt: number
}
