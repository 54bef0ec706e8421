import type { Format } from './formats.ts'
import type { RecordHeader } from './record.ts'
import type { RetryOption } from './types.ts'

export interface OutputOptions {
  /** Names the output in errors, and its markers. */
  name?: string
}

export interface DeliveryOptions extends OutputOptions, RetryOption {
  /** Default: exactly-once. */
  delivery?: 'exactly-once' | 'at-least-once'
}

export interface KafkaOutputOptions<Key, Value> extends DeliveryOptions {
  /** Default: a string or bytes, as they are. */
  key?: Format<Key>
  value?: Format<Value>
  /** Default: the property `compression.type`, or else none. */
  compression?: 'none' | 'gzip' | 'snappy' | 'lz4' | 'zstd'
  /** A `kafka` entry of `spec.connections`. Default: the job's own cluster. */
  connection?: string
}

export interface OutgoingRecord<Key = string | Uint8Array | null, Value = string | Uint8Array | null> {
  key?: Key | null
  value: Value | null
  headers?: readonly RecordHeader[] | Readonly<Record<string, string | Uint8Array | null>>
  /** Instead of the output's. */
  topic?: string
  /** Instead of the key's. */
  partition?: number
  timestamp?: number
}
