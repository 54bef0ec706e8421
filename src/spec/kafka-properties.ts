import { z } from 'zod'
import { parseAddress } from '../common/address.ts'
import { nearest } from '../common/nearest.ts'

export type KafkaParams = Record<string, string | number | boolean | string[]>

const integer = (min: number, max: number) =>
  z
    .string()
    .transform((text) => (text === '' ? Number.NaN : Number(text)))
    .pipe(z.int(`must be a whole number from ${min} to ${max}`).min(min).max(max))

const choice = <const Values extends readonly [string, ...string[]]>(...values: Values) =>
  z.string().toLowerCase().pipe(z.enum(values))

const servers = z
  .string('is required: the host:port of one or more brokers, separated by commas')
  .transform((text, context) =>
    text.split(/\s*,\s*|\s+/).flatMap((entry, index) => {
      const address = parseAddress(entry.replace(/^[\w+]+:\/\//, ''))
      if (address === undefined && (entry !== '' || index === 0)) {
        context.addIssue({ code: 'custom', message: `entry ${index + 1} must be host:port, such as kafka:9092` })
      }
      return address ?? []
    }),
  )

const MIB = 2 ** 20

/** The Kafka client properties that have an effect, with their defaults. */
export const kafkaProperties = z.object({
  'bootstrap.servers': servers,
  'client.id': z.string().max(249).default('millrace'),
  'group.id': z.string().min(1).max(249).optional(),
  'security.protocol': z
    .string()
    .refine((text) => text.toUpperCase() === 'PLAINTEXT', 'must be PLAINTEXT: this version has neither TLS nor SASL')
    .optional(),
  'isolation.level': choice('read_committed', 'read_uncommitted').default('read_committed'),
  'request.timeout.ms': integer(100, 3_600_000).default(30_000),
  'socket.connection.setup.timeout.ms': integer(100, 3_600_000).default(3000),
  'fetch.max.bytes': integer(1, 1024 * MIB).default(4 * MIB),
  'max.partition.fetch.bytes': integer(1, 1024 * MIB).default(MIB),
})

export type KafkaProperties = z.output<typeof kafkaProperties>

const EFFECTIVE = Object.keys(kafkaProperties.shape)

/** Properties as Kafka sees them: all text, without stray spaces. */
export function normalizeParams(params: KafkaParams): Record<string, string> {
  return Object.fromEntries(Object.entries(params).map(([key, value]) => [key.trim(), String(value).trim()]))
}

/** Why a property does nothing here; undefined if it has an effect. */
export function whyNoEffect(key: string): string | undefined {
  if (EFFECTIVE.includes(key)) return undefined
  const match = nearest(key, EFFECTIVE)
  return `Millrace does not use this property.${match === undefined ? '' : ` Did you mean "${match}"?`}`
}

/** Blanks the values that nothing reads, since a pasted password may be among them. */
export function withoutUnusedValues(params: KafkaParams): KafkaParams {
  return Object.fromEntries(Object.entries(params).map(([key, value]) => [key, whyNoEffect(key.trim()) ? '' : value]))
}
