// So that an editor knows Buffer without being told.
/// <reference types="node" preserve="true" />

export interface RecordHeader {
  readonly key: string
  readonly value: Buffer | null
}

/** One Kafka record. It is a plain object that can be kept, spread and shuffled. */
export interface KafkaRecord<Key = string | null, Value = string | null> {
  readonly topic: string
  readonly partition: number
  readonly offset: number
  /** Milliseconds since 1970. */
  readonly timestamp: number
  readonly key: Key
  readonly value: Value
  /** In the order written; a key may repeat. */
  readonly headers: readonly RecordHeader[]
}

/** The offsets of one partition in one batch: `fromOffset` is included, `untilOffset` is not. */
export interface OffsetRange {
  /** The source's name in the manifest. */
  readonly source: string
  readonly topic: string
  readonly partition: number
  readonly fromOffset: number
  readonly untilOffset: number
}

/** What `transform` shows of the batch that is running. */
export interface BatchInfo {
  /** Rises with each batch that is stored, and is the same when a batch is run again. */
  readonly id: number
  /** Milliseconds since 1970, a multiple of the batch interval. */
  readonly time: number
  /** A range for every partition, empty ones too. A partition that is cut into pieces has several. */
  readonly offsetRanges: readonly OffsetRange[]
}
