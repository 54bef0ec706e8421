import { describe, expect, it } from 'vitest'
import { checkJob } from '../../../src/spec/check.ts'
import { toJobFile } from '../../../src/spec/job-file.ts'
import { resolveSettings, valid } from '../../../src/spec/settings.ts'

function jobFileOf({ source, params, ...spec }) {
  const kafka = { params: { 'bootstrap.servers': 'a:1', ...params } }
  const full = { kafka, sources: [{ name: 'in', subscribe: ['t'], ...source }], code: { inline: '.' }, ...spec }
  return toJobFile(
    valid(
      checkJob({ apiVersion: 'millrace.dev/v1alpha1', kind: 'KafkaStreamJob', metadata: { name: 'j' }, spec: full }),
    ),
    {},
  )
}
const settingsOf = (options) => resolveSettings(jobFileOf(options))
const at = (offset, topic = 't') => [{ topic, partition: 0, offset }]
const pattern = (subscribePattern) => ({ source: { subscribe: undefined, subscribePattern } })

it.each([
  [{ source: { subscribePattern: 'a' } }, 'spec.sources[0]: set only one of subscribe, subscribePattern, assign'],
  [pattern('(?!a).*'), 'subscribePattern: is not a usable pattern'],
  [pattern('(a{1000}b{1000}){1,1}'.repeat(20)), 'it repeats too much'],
  [
    { source: { startingOffsets: '2026-01-01T12:00:00' } },
    'startingOffsets: must be earliest, latest, a time with a zone',
  ],
  [{ source: { startingOffsets: '2026-02-30T12:00:00Z' } }, 'startingOffsets: must be earliest'],
  [{ source: { startingOffsets: 5 } }, 'startingOffsets: must be earliest'],
  [
    { source: { startingOffsets: [{ topic: 't', partition: 0, ofset: 1 }] } },
    'startingOffsets[0].ofset: unknown field. Did you mean "offset"?',
  ],
  [{ source: { startingOffsets: at(-1) } }, 'startingOffsets[0].offset: must be at least 0'],
  [
    { source: { startingOffsets: at(1, 'other') } },
    'startingOffsets[0]: is for a topic or partition that this source does not read',
  ],
  [{ source: { startingOffsets: [...at(1), ...at(2)] } }, 'startingOffsets[1]: repeats an earlier entry'],
  [
    { source: { startingOffsets: at(5), endingOffsets: at(4) } },
    'endingOffsets[0].offset: is before the starting offset',
  ],
  [{ source: { maxRatePerPartition: '100' } }, 'maxRatePerPartition: must be a number, without quotes'],
  [{ source: { maxRatePerPartition: 5, minRatePerPartition: 6 } }, 'minRatePerPartition: is above maxRatePerPartition'],
  [{ source: { kafka: { params: { 'isolation.level': 'all' } } } }, 'spec.sources[0].kafka.params["isolation.level"]'],
  [{ kafka: undefined }, 'spec.kafka.params["bootstrap.servers"]: is required'],
  [
    { params: { 'session.timeout.ms': 9000, 'heartbeat.interval.ms': 3001 } },
    'at most a third of session.timeout.ms, so 3000 or less',
  ],
  [{ params: { 'auto.offset.reset': 'earlist' } }, 'Did you mean "earliest"?'],
  [{ params: { 'value.deserializer': 'com.example.OrderDeserializer' } }, 'names a class that has no format here'],
  [
    { connections: [{ name: 'r', schemaRegistry: { url: 'https://u:p@registry.example' } }] },
    'without a user, a password',
  ],
  [{ batchInterval: '0s' }, 'batchInterval: must be whole milliseconds'],
  ...['proportional', 'integral', 'derivative'].map((gain) => [
    { backpressure: { [gain]: -1 } },
    `backpressure.${gain}: must be at least 0`,
  ]),
  ...[0, -10].map((minRate) => [{ backpressure: { minRate } }, 'backpressure.minRate: must be at least']),
  [{ sparkConf: { 'spark.streaming.backpressure.rateEstimator': 'own' } }, 'rateEstimator"]: is not a known value'],
  [
    { sparkConf: { 'spark.streaming.backpressure.enabled': true }, backpressure: { enabled: false } },
    'disagrees with spec.backpressure.enabled',
  ],
])('refuses %j', (options, expected) => {
  expect(() => settingsOf(JSON.parse(JSON.stringify(options, (_, value) => value ?? null)))).toThrow(expected)
})

it.each(['2026-01-01T12:00:00Z', '2026-01-01 13:00:00.000+01:00', ' 2026-01-01t12:00:00z '])(
  'reads the time %j',
  (startingOffsets) => {
    expect(settingsOf({ source: { startingOffsets } }).sources[0].start).toEqual({
      kind: 'time',
      time: Date.UTC(2026, 0, 1, 12),
    })
  },
)

it.each([
  [{}, [45_000, 3000]],
  [{ 'session.timeout.ms': '30000' }, [30_000, 10_000]],
  [{ 'heartbeat.interval.ms': 20_000 }, [60_000, 20_000]],
  [{ 'heartbeat.interval.ms': 500 }, [6000, 500]],
])('derives session and heartbeat from %j', (params, expected) => {
  const { kafka } = settingsOf({ params }).sources[0]
  expect([kafka['session.timeout.ms'], kafka['heartbeat.interval.ms']]).toEqual(expected)
})

describe('sparkConf', () => {
  const conf = (entries) =>
    Object.fromEntries(Object.entries(entries).map(([key, value]) => [`spark.streaming.${key}`, value]))

  it("sets fields, and a source's own rate wins", () => {
    const sparkConf = conf({
      'kafka.maxRatePerPartition': '500',
      'kafka.minRatePerPartition': 7,
      'kafka.consumer.cache.maxCapacity': 8,
      'kafka.consumer.cache.enabled': 'TRUE',
      'backpressure.enabled': 'false',
      'backpressure.initialRate': '1e+03',
      'backpressure.rateEstimator': 'pid',
      'backpressure.pid.proportional': 0.5,
      'backpressure.pid.integral': '0.1',
      'backpressure.pid.derived': 0.3,
      'backpressure.pid.minRate': 20,
    })
    expect(settingsOf({ sparkConf, source: { minRatePerPartition: 2 } })).toMatchObject({
      sources: [{ maxRate: [{ rate: 500 }], minRate: [{ rate: 2 }] }],
      consumerCache: { maxEntries: 8 },
      backpressure: {
        enabled: false,
        initialRate: 1000,
        proportional: 0.5,
        integral: 0.1,
        derivative: 0.3,
        minRate: 20,
      },
      warnings: [],
    })
  })

  it('sets the fields of receivers, and makes none of a direct source', () => {
    const sparkConf = conf({ 'receiver.maxRate': -1, 'receiver.writeAheadLog.enable': 'true', blockInterval: 50 })
    expect(settingsOf({ sparkConf, source: { receiver: {} } })).toMatchObject({
      sources: [{ receiver: { maxRate: 0, hasLog: true, blockIntervalMs: 50, copies: 1 } }],
      warnings: [],
    })
    expect(settingsOf({ sparkConf }).sources[0].receiver).toBeUndefined()
  })

  it("gives a reason for each of Spark's other keys", () => {
    const keys =
      `kafka.allowNonConsecutiveOffsets kafka.maxRetries kafka.consumer.poll.ms kafka.consumer.cache.initialCapacity
      kafka.consumer.cache.loadFactor receiver.maxRate receiver.writeAheadLog.maxFailures driver.writeAheadLog.allowBatching
      dynamicAllocation.enabled blockQueueSize receiverRestartDelay concurrentJobs unpersist
      stopGracefullyOnShutdown gracefulStopTimeout stopSparkContextByDefault ui.retainedBatches
      sessionByKey.deltaChainThreshold fileStream.minRememberDuration clock manualClock.jump`.split(/\s+/)
    const { warnings } = settingsOf({ sparkConf: conf(Object.fromEntries(keys.map((key) => [key, 1]))) })
    expect(warnings).toEqual(
      keys.map((key) => expect.stringMatching(`${key}"\\]: has no effect. (?!Spark has no such key)`)),
    )
  })

  it('points from a typo or a cluster setting to the right name, and keeps their values out of the job file', () => {
    const file = jobFileOf({
      sparkConf: {
        ...conf({ 'kafka.maxRatePerPartiton': 1 }),
        'spark.executor.cores': 2,
        'spark.ssl.keyPassword': 'hunter2',
      },
    })
    expect(JSON.stringify(file)).not.toContain('hunter2')
    expect(resolveSettings(file).warnings.join('\n')).toMatch(
      /Did you mean "spark.streaming.kafka.maxRatePerPartition".*\n.*Use spec.executors.cores.*\n.*Only spark.streaming/,
    )
  })
})
