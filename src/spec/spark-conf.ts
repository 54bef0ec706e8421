import { z } from 'zod'
import { nearest } from '../common/nearest.ts'
import { type Parsed, type Problem, parseWith } from './problems.ts'
import { asText, booleanText, choiceText, integerText, numberText, type Reasons, reasonFor } from './property-text.ts'
import { blockInterval } from './receiver.ts'
import type { JobSpec } from './schema.ts'

const PREFIX = 'spark.streaming.'
const rate = numberText(0, 1e12)
/** In Spark a bare number is milliseconds. */
const sparkTime = z
  .string()
  .transform((text) => text.replace(/^(\d+)$/, '$1ms').replace(/min$/, 'm'))
  .pipe(blockInterval)
const gain = numberText(0, 1000)

/** Each key that has an effect, with the form of its value and the field that it sets. */
const MAPPED: Record<string, [value: z.ZodType<unknown, string>, field: string[]]> = {
  'kafka.maxRatePerPartition': [rate, ['sources', 'maxRatePerPartition']],
  'kafka.minRatePerPartition': [rate, ['sources', 'minRatePerPartition']],
  'kafka.consumer.cache.enabled': [booleanText, ['consumerCache', 'enabled']],
  'kafka.consumer.cache.maxCapacity': [integerText(1, 10_000), ['consumerCache', 'maxCapacity']],
  'backpressure.enabled': [booleanText, ['backpressure', 'enabled']],
  'backpressure.initialRate': [numberText(1, 1e12), ['backpressure', 'initialRate']],
  'backpressure.pid.proportional': [gain, ['backpressure', 'proportional']],
  'backpressure.pid.integral': [gain, ['backpressure', 'integral']],
  'backpressure.pid.derived': [gain, ['backpressure', 'derivative']],
  'backpressure.pid.minRate': [numberText(0.001, 1e12), ['backpressure', 'minRate']],
  'receiver.maxRate': [numberText(-1e12, 1e12).transform((value) => Math.max(value, 0)), ['receiver', 'maxRate']],
  'receiver.writeAheadLog.enable': [booleanText, ['receiver', 'writeAheadLog']],
  blockInterval: [sparkTime, ['receiver', 'blockInterval']],
  // Accepted as it is, since there is no other estimator.
  'backpressure.rateEstimator': [choiceText('pid'), []],
}

const NO_EFFECT: Reasons = [
  [['kafka.allowNonConsecutiveOffsets'], 'Gaps from compaction and transactions are always read.'],
  [['kafka.maxRetries', 'kafka.consumer.poll.ms'], 'Millrace tries until Kafka answers. See request.timeout.ms.'],
  [['kafka.consumer.cache.initialCapacity', 'kafka.consumer.cache.loadFactor'], 'It tunes a Java hash table.'],
  [
    ['receiver.writeAheadLog.', 'driver.writeAheadLog.'],
    'The log is kept in spec.state.store, and cut at each commit.',
  ],
  [['blockQueueSize'], 'backpressure.maxBytesPerCore bounds the blocks that wait.'],
  [['receiver.blockStoreTimeout', 'receiverRestartDelay'], 'A receiver tries again at its next block.'],
  [['dynamicAllocation.'], 'Use spec.executors.autoscale.'],
  [['concurrentJobs'], 'Batches run one at a time, so that they commit in order.'],
  [['unpersist'], "A batch's data is always freed when it ends."],
  [
    ['stopGracefullyOnShutdown', 'gracefulStopTimeout', 'stopSparkContextByDefault'],
    'A stop always finishes the batch and commits.',
  ],
  [['ui.'], 'The dashboard has no settings.'],
  [['sessionByKey.'], "It tunes Spark's state store."],
  [['fileStream.', 'minRememberDuration'], 'Sources are Kafka topics, not files.'],
  [['clock', 'manualClock.'], 'Batches follow the system clock.'],
]

const FIELDS_FOR: Record<string, string> = {
  'spark.executor.instances': 'spec.executors.replicas',
  'spark.executor.cores': 'spec.executors.cores',
  'spark.executor.memory': 'spec.executors.resources',
  'spark.driver.memory': 'spec.driver.resources',
}

const mapped = Object.entries(MAPPED).map(([key, [value, field]]) => ({ key: PREFIX + key, value, field }))
const confSchema = z.object(Object.fromEntries(mapped.map(({ key, value }) => [key, value.optional()])))

/** Why a key does nothing here; undefined if it has an effect. */
export function whyNoSparkEffect(key: string, hasReceiver = true): string | undefined {
  const [section] = mapped.find((known) => known.key === key)?.field ?? [null]
  if (section === 'receiver' && !hasReceiver) return 'No source has a receiver.'
  if (section !== null) return undefined
  if (Object.hasOwn(FIELDS_FOR, key)) return `Use ${FIELDS_FOR[key]}.`
  if (!key.startsWith(PREFIX)) return `Only ${PREFIX}* keys are read.`
  const short = key.slice(PREFIX.length)
  const match = nearest(short, Object.keys(MAPPED))
  return (
    reasonFor(short, NO_EFFECT) ??
    `Spark has no such key.${match === undefined ? '' : ` Did you mean "${PREFIX}${match}"?`}`
  )
}

/** The spec with `sparkConf` written into its fields. A source's own field wins; any other disagreement is an error. */
export function withSparkConf(spec: JobSpec): Parsed<JobSpec> {
  const conf = parseWith(confSchema, asText(spec.sparkConf), ['spec', 'sparkConf'])
  if (!conf.ok) return conf
  const problems: Problem[] = []
  const result = structuredClone(spec) as JobSpec & Record<string, unknown>
  for (const {
    key,
    field: [section, name],
  } of mapped) {
    const value = conf.value[key]
    if (value === undefined || section === undefined || name === undefined) continue
    if (section === 'sources') {
      result.sources = result.sources.map((source) => ({ [name]: value, ...source }))
      continue
    }
    if (section === 'receiver') {
      for (const source of result.sources) source.receiver &&= { [name]: value, ...source.receiver }
      continue
    }
    const fields: Record<string, unknown> = { [name]: value, ...(result[section] as object | undefined) }
    result[section] = fields
    if (fields[name] !== value)
      problems.push({
        path: ['spec', 'sparkConf', key],
        message: `disagrees with spec.${section}.${name}. Keep one of them.`,
      })
  }
  return problems.length > 0 ? { ok: false, problems } : { ok: true, value: result }
}
