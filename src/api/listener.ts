import type { OffsetRange } from './record.ts'

/** One attempt at one batch. */
export interface BatchStarted {
  readonly id: number
  readonly time: number
  /** 0 for the first. */
  readonly attempt: number
  readonly offsetRanges: readonly OffsetRange[]
  /** From the batch's time to its start. */
  readonly schedulingDelayMs: number
}

export interface BatchCompleted extends BatchStarted {
  readonly records: number
  readonly processingMs: number
}

export interface BatchFailed extends BatchStarted {
  readonly error: Error
}

export interface OutputStarted {
  readonly batchId: number
  readonly batchTime: number
  /** The name that it was given, or its method and its place among those. */
  readonly name: string
  /** Its method, such as `toKafka`. */
  readonly kind: string
}

export interface OutputCompleted extends OutputStarted {
  /** For an output on the executors, that of the stages that it is part of. */
  readonly durationMs: number
  readonly error?: Error
}

/** Called on the driver, and not awaited. What a hook throws is logged, and does not fail the batch. */
export interface Listener {
  onBatchStarted?(batch: BatchStarted): unknown
  /** Its outputs have run. */
  onBatchCompleted?(batch: BatchCompleted): unknown
  /** The checkpoint holds it, so it will not run again. Not called for a tick at which nothing happened. */
  onBatchCommitted?(batch: BatchCompleted): unknown
  /** The attempt has failed. Another follows, unless the job fails. */
  onBatchFailed?(batch: BatchFailed): unknown
  onOutputStarted?(output: OutputStarted): unknown
  onOutputCompleted?(output: OutputCompleted): unknown
}

/** @internal */
export const HOOKS = [
  'onBatchStarted',
  'onBatchCompleted',
  'onBatchCommitted',
  'onBatchFailed',
  'onOutputStarted',
  'onOutputCompleted',
] as const
