import { asChoice, type Fn, invalidJob } from '../../../../api/checks.ts'
import type { FormatSettings } from '../../../../api/formats.ts'
import type { KafkaOutputOptions, OutgoingRecord } from '../../../../api/output-options.ts'
import { checkSourceOptions } from '../../../../api/source.ts'
import type { Chain } from '../../../core/graph.ts'
import { DELIVERY_OPTIONS, type Delivery, deliveryOf } from '../../../core/sink.ts'
import { formatWhole } from '../../print.ts'

export const COMPRESSIONS = ['none', 'gzip', 'snappy', 'lz4', 'zstd'] as const

/** Where a `toKafka` writes. */
export class KafkaTarget {
  readonly topic: string
  /** Undefined for the job's own cluster. */
  readonly connection: string | undefined
  /** How an item becomes a record. */
  readonly records: Pick<KafkaOutput, 'fn' | 'key' | 'value'>

  constructor(topic: string, connection: string | undefined, records: KafkaTarget['records']) {
    this.records = records
    this.topic = topic
    this.connection = connection
  }
}

export interface KafkaOutput extends Delivery {
  target: KafkaTarget
  fn: Fn
  key?: FormatSettings
  value?: FormatSettings
  compression?: (typeof COMPRESSIONS)[number]
}

export function toKafka(
  chain: Chain,
  topic: string,
  given: unknown,
  options: KafkaOutputOptions<unknown, unknown>,
): void {
  const { key, value, compression, connection } = chain.options(options, [
    ...DELIVERY_OPTIONS,
    'key',
    'value',
    'compression',
    'connection',
  ])
  if (typeof topic !== 'string') throw invalidJob('toKafka() needs a topic, and then a function.')
  if (compression !== undefined) asChoice(compression, 'compression', COMPRESSIONS)
  const formats = checkSourceOptions({ key, value }) as Pick<KafkaOutput, 'key' | 'value'>
  if ([key, value].some((format) => typeof format === 'function'))
    throw invalidJob("toKafka()'s key and value must be formats. Make bytes in its function instead.")
  const fn = chain.fn(given)
  const target = new KafkaTarget(topic, connection, { ...formats, fn })
  const delivery = deliveryOf(chain, options)
  chain.add({
    role: 'sink',
    ...delivery,
    needsOrigin: true,
    target,
    preview(item) {
      const record = fn(item) as OutgoingRecord<unknown, unknown>
      return [record.topic ?? topic, record.key ?? null, record.value].map((field) => formatWhole(field)).join('\t')
    },
    // The client is loaded only by the processes that write.
    open: async (context) =>
      (await import('./sink.ts')).openKafkaSink({ ...delivery, ...formats, target, fn, compression }, context),
  })
}
