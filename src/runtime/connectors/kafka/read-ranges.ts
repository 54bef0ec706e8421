import type { KafkaRecord } from '../../../api/record.ts'
import type { DecodeOptions } from '../../../api/source.ts'

export interface RangeToRead {
  readonly topic: string
  readonly partition: number
  readonly fromOffset: number
  /** Not included. */
  readonly untilOffset: number
}

/**
 * The records of fixed ranges, one range after another, without a job or a group: Spark's `createRDD`, for scripts.
 * `params` are Kafka client properties. Connections close when the loop ends.
 */
export async function* readRanges<Key = string | null, Value = string | null>(
  params: Readonly<Record<string, string | number | boolean | string[]>>,
  ranges: readonly RangeToRead[],
  options: DecodeOptions<Key, Value> = {},
): AsyncGenerator<KafkaRecord<Key, Value>, void, undefined> {
  // Every job imports this file, and few use it.
  const { readInBulk } = await import('./script-reader.ts')
  for await (const records of readInBulk(params, ranges, options)) yield* records as KafkaRecord<Key, Value>[]
}
