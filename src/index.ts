export type { Batch, Task } from './api/batch.ts'
export { defineJob, type Job, type JobContext } from './api/job.ts'
export type { KafkaRecord, OffsetRange, RecordHeader } from './api/record.ts'
export type { OutputOptions, Pair, Stream } from './api/stream.ts'
