import { z } from 'zod'
import { parseAddress } from '../../common/address.ts'
import { nearest } from '../../common/nearest.ts'
import { httpUrl } from '../connections.ts'
import { booleanText, choiceText, integerText, type Reasons, reasonFor } from '../property-text.ts'
import { canonical, IMPLIED_KEYS, SECURITY_KEYS } from './names.ts'
import type { SecuritySource } from './security.ts'

export const NO_BROKERS = 'is required: the host:port of one or more brokers, separated by commas'

const servers = z.string().transform((text, context) =>
  text.split(/\s*,\s*|\s+/).flatMap((entry, index) => {
    const address = parseAddress(entry.replace(/^[\w+]+:\/\//, ''))
    if (address === undefined && (entry !== '' || index === 0)) {
      context.addIssue({ code: 'custom', message: `entry ${index + 1} must be host:port, such as kafka:9092` })
    }
    return address ?? []
  }),
)

const ensemble = z.string().transform((text, context) => {
  const [, hosts = '', chroot] = /^([^/]*)((?:\/[\w.-]+)+)?\/?$/.exec(text) ?? []
  const addresses = hosts.split(',').map((host) => (/:\d+\s*$/.test(host) ? host.trim() : `${host.trim()}:2181`))
  if (addresses.length <= 32 && addresses.every(parseAddress)) return { addresses, chroot }
  context.addIssue({ code: 'custom', message: 'must be like zk-1:2181,zk-2:2181/kafka, where the path is optional' })
  return z.NEVER
})

/** The result has the URLs with commas, and no spaces, between them. */
const registryUrls = z
  .string()
  .transform((text) => text.split(/\s*,\s*/).filter((url, index) => url !== '' || index === 0))
  .pipe(z.array(httpUrl).max(32))
  .transform((urls) => urls.join())

/** Node would repeat a value that no header can hold in its error, and this one may be a secret. */
const headerText = z.string().regex(/^[ -~]*$/, 'must be one line of ASCII')

/** Java's deserializers, by their simple names, and the format that each stands for. */
const DESERIALIZERS = new Map([
  ['StringDeserializer', 'string'],
  ['UUIDDeserializer', 'string'],
  ['ByteArrayDeserializer', 'bytes'],
  ['ByteBufferDeserializer', 'bytes'],
  ['BytesDeserializer', 'bytes'],
  ['IntegerDeserializer', 'integer'],
  ['LongDeserializer', 'long'],
  ['FloatDeserializer', 'float'],
  ['DoubleDeserializer', 'double'],
  ['JsonDeserializer', 'json'],
  ['KafkaJsonDeserializer', 'json'],
  ['KafkaAvroDeserializer', 'avro'],
  ['KafkaProtobufDeserializer', 'protobuf'],
  ['KafkaJsonSchemaDeserializer', 'jsonSchema'],
  ['StringDecoder', 'string'],
  ['DefaultDecoder', 'bytes'],
  ['IntegerDecoder', 'integer'],
  ['LongDecoder', 'long'],
] as const)

const deserializer = z.string().transform((className, context) => {
  const format = [...DESERIALIZERS].find(([name]) => name === className.split('.').at(-1))?.[1]
  if (format !== undefined) return format
  const message = `names a class that has no format here. Remove it and give source() a format, or use one of: ${[...DESERIALIZERS.keys()].join(', ')}.`
  context.addIssue({ code: 'custom', message })
  return z.NEVER
})

const MIB = 2 ** 20
const HOUR_MS = 3_600_000
/** Brokers refuse a shorter session unless `group.min.session.timeout.ms` is lowered. */
const USUAL_MIN_SESSION_MS = 6000

const effective = z.object({
  'bootstrap.servers': servers.default([]),
  'zookeeper.connect': ensemble.optional(),
  'offsets.storage': choiceText('zookeeper', 'kafka').optional(),
  'client.id': z.string().max(249).default('millrace'),
  'client.rack': z.string().max(249).default(''),
  'group.id': z.string().min(1).max(249).optional(),
  'group.instance.id': z
    .string()
    .regex(/^[\w.-]{1,249}$/, 'must be letters, digits, ".", "_" and "-"')
    .optional(),
  'session.timeout.ms': integerText(3, 2 ** 31 - 1).optional(),
  'heartbeat.interval.ms': integerText(1, 100 * HOUR_MS).optional(),
  'auto.offset.reset': choiceText('earliest', 'latest', 'none', 'smallest', 'largest')
    .transform((policy) => (policy === 'smallest' ? 'earliest' : policy === 'largest' ? 'latest' : policy))
    .default('latest'),
  'isolation.level': choiceText('read_committed', 'read_uncommitted').default('read_committed'),
  'key.deserializer': deserializer.default('string'),
  'value.deserializer': deserializer.default('string'),
  'schema.registry.url': registryUrls.optional(),
  'basic.auth.user.info': z.string().optional(),
  'bearer.auth.token': headerText.optional(),
  'bearer.auth.logical.cluster': headerText.optional(),
  'bearer.auth.identity.pool.id': headerText.optional(),
  'auto.register.schemas': booleanText.default(true),
  'use.latest.version': booleanText.default(false),
  'key.subject.name.strategy': z.string().optional(),
  'value.subject.name.strategy': z.string().optional(),
  // Shorter than Java's defaults, so that a broker that does not answer is named within seconds.
  'request.timeout.ms': integerText(100, HOUR_MS).default(5000),
  'socket.connection.setup.timeout.ms': integerText(100, HOUR_MS).default(3000),
  'connections.max.idle.ms': integerText(-1, Number.MAX_SAFE_INTEGER).default(180_000),
  'metadata.max.age.ms': integerText(0, 24 * HOUR_MS).default(5000),
  'fetch.max.bytes': integerText(1, 1024 * MIB).default(4 * MIB),
  'max.partition.fetch.bytes': integerText(1, 1024 * MIB).default(MIB),
  // Without it, requests are as large as Java's by default, and a single larger record is sent alone.
  'max.request.size': integerText(4096, 1024 * MIB).optional(),
  'compression.type': choiceText('none', 'gzip', 'snappy', 'lz4', 'zstd').default('none'),
  'transaction.timeout.ms': integerText(1000, 24 * HOUR_MS).default(60_000),
})

/** The Kafka client properties that have an effect, with their defaults. */
export const kafkaProperties = effective.transform((properties, context) => {
  const { 'session.timeout.ms': session, 'heartbeat.interval.ms': heartbeat } = properties
  if (session !== undefined && heartbeat !== undefined && heartbeat * 3 > session) {
    const message = `must be at most a third of session.timeout.ms, so ${Math.floor(session / 3)} or less`
    context.addIssue({ code: 'custom', path: ['heartbeat.interval.ms'], message })
  }
  const hasZooKeeper = properties['zookeeper.connect'] !== undefined
  if (!hasZooKeeper && properties['bootstrap.servers'].length === 0)
    context.addIssue({ code: 'custom', path: ['bootstrap.servers'], message: NO_BROKERS })
  if (!hasZooKeeper && properties['offsets.storage'] === 'zookeeper')
    context.addIssue({ code: 'custom', path: ['offsets.storage'], message: 'needs zookeeper.connect' })
  return {
    ...properties,
    'offsets.storage': properties['offsets.storage'] ?? (hasZooKeeper ? 'zookeeper' : 'kafka'),
    'session.timeout.ms': session ?? (heartbeat === undefined ? 45_000 : Math.max(heartbeat * 3, USUAL_MIN_SESSION_MS)),
    'heartbeat.interval.ms': heartbeat ?? (session === undefined ? 3000 : Math.floor(session / 3)),
  }
})

export type KafkaProperties = z.output<typeof kafkaProperties> & { security?: SecuritySource }

const EFFECTIVE = [...Object.keys(effective.shape), ...SECURITY_KEYS, ...IMPLIED_KEYS]

const NO_EFFECT: Reasons = [
  [
    ['enable.auto.commit', 'auto.commit.enable', 'auto.commit.interval.ms'],
    'The group gets only offsets whose batch is committed, so unprocessed records are never committed.',
  ],
  [['max.poll.interval.ms'], 'Heartbeats run apart from batches, so a batch may take any time.'],
  [['max.poll.records'], 'Batches are sized by backpressure and maxRatePerPartition.'],
  [['fetch.min.bytes', 'fetch.max.wait.ms'], 'Only records that already exist are fetched, so a fetch never waits.'],
  [
    ['partition.assignment.strategy', 'group.protocol', 'group.remote.assignor'],
    'The driver places partitions, not the group.',
  ],
  [['zookeeper.'], 'ZooKeeper is tried until it answers, without TLS or a login.'],
  [['dual.commit.enabled'], 'Use offsets.storage: kafka with spec.checkpoint.mirrorToZooKeeper.'],
  [['consumer.id', 'consumer.timeout.ms', 'num.consumer.fetchers', 'rebalance.'], "It tunes Kafka 0.8's consumer."],
  [['check.crcs'], 'Checksums are always checked.'],
  [['exclude.internal.topics'], 'A pattern never matches an internal topic.'],
  [['allow.auto.create.topics'], 'Reading never creates a topic.'],
  [['client.dns.lookup', 'metadata.recovery.'], 'Names are resolved anew, to all their addresses, at each connection.'],
  [['receive.buffer.bytes', 'send.buffer.bytes'], 'The kernel sizes socket buffers.'],
  [
    [
      'reconnect.backoff.',
      'retry.backoff.',
      'retries',
      'default.api.timeout.ms',
      'socket.connection.setup.timeout.max.ms',
    ],
    'Millrace tries until Kafka answers, with its own backoff.',
  ],
  [
    [
      'interceptor.classes',
      'metric.reporters',
      'metrics.',
      'enable.metrics.push',
      'security.providers',
      'config.providers',
      'config.providers.',
    ],
    'Java classes cannot be loaded.',
  ],
  [['enable.ssl.certificate.verification'], "A broker's certificate is always verified. Set ssl.truststore.location."],
  [['ssl.cipher.suites', 'ssl.provider', 'ssl.engine.factory.class'], "Node's TLS chooses the ciphers."],
  [
    ['sasl.login.', 'sasl.kerberos.min.time.before.relogin', 'sasl.kerberos.ticket.'],
    'Tokens and tickets are renewed as needed.',
  ],
  [['schema.registry.ssl.'], 'A registry is trusted by the authorities of Node and NODE_EXTRA_CA_CERTS.'],
  [['bearer.auth.'], 'A registry gets the token in bearer.auth.token. None is fetched for it.'],
  [['subscribe', 'subscribePattern', 'assign', 'startingOffsets', 'endingOffsets'], 'It is a field of spec.sources[].'],
  [['maxOffsetsPerTrigger'], 'Use spec.sources[].maxRatePerPartition.'],
  [['failOnDataLoss'], 'Use spec.sources[].onDataLoss.'],
  [['KAFKA_PREFIX'], 'Put it before the names of topics, and of group.id.'],
  [['specific.avro.reader', 'specific.protobuf.'], 'Avro and Protobuf records are plain objects.'],
  [
    ['acks', 'enable.idempotence', 'transactional.id'],
    "Writes go to all in-sync replicas, in transactions of the job's own.",
  ],
  [['batch.size', 'linger.ms', 'buffer.memory'], "A batch's records are written together."],
  [['key.serializer', 'value.serializer'], 'Give toKafka a format.'],
]

/** Why a property does nothing here; undefined if it has an effect. */
export function whyNoEffect(written: string): string | undefined {
  const key = canonical(written)
  if (EFFECTIVE.includes(key)) return undefined
  const match = nearest(key, EFFECTIVE)
  return (
    reasonFor(key, NO_EFFECT) ??
    `Millrace does not know this property.${match === undefined ? '' : ` Did you mean "${match}"?`}`
  )
}

/** Whether it is the name of a property, or a slip away from one. */
export function isKnown(key: string): boolean {
  return /^[\w.]+$/.test(key) && (reasonFor(key, NO_EFFECT) ?? nearest(key, EFFECTIVE)) !== undefined
}
