import { z } from 'zod'
import { parseAddress } from '../common/address.ts'
import { exactlyOneOf, identifier, keyRef } from './fields.ts'
import { kafkaSchema } from './source.ts'

export const httpUrl = z
  .string()
  .trim()
  .max(2048)
  .refine((text) => {
    const url = URL.parse(text)
    return url !== null && ['http:', 'https:'].includes(url.protocol) && url.username + url.password + url.search === ''
  }, 'must be one http or https URL, without a user, a password or a query')

const address = z
  .string()
  .trim()
  .max(300)
  .refine((text) => parseAddress(text) !== undefined, 'must be host:port')
const addresses = z.array(address).min(1).max(32)

const postgres = z.strictObject({
  address: address.describe('host:port of the primary.'),
  database: z.string().min(1).max(63).describe('Name of the database.'),
})

const redis = z
  .strictObject({
    addresses: addresses.describe('host:port of the server, of the sentinels, or of some nodes of the cluster.'),
    mode: z.enum(['Standalone', 'Sentinel', 'Cluster']).optional().describe('Default: Standalone.'),
    masterName: z.string().min(1).max(256).optional().describe('For Sentinel: the name of the master.'),
    database: z.int().min(0).max(1024).optional().describe('Default: 0. Not for Cluster.'),
  })
  .refine(
    ({ mode, masterName }) => (mode === 'Sentinel') === (masterName !== undefined),
    'masterName goes with mode: Sentinel, and only with it',
  )
  .refine(({ mode, database }) => mode !== 'Cluster' || !database, 'a cluster has only database 0')
  .refine(
    ({ mode = 'Standalone', addresses }) => mode !== 'Standalone' || addresses.length === 1,
    'several addresses need mode Sentinel or Cluster',
  )

const zooKeeper = z.strictObject({
  addresses: addresses.describe('host:port of the servers.'),
  chroot: z
    .string()
    .max(1024)
    .regex(/^(\/[\w.-]+)+$/, 'must be a path such as /kafka')
    .optional()
    .describe('The path under which everything is kept.'),
})

const tls = z
  .strictObject({
    caSecretRef: keyRef('Secret').optional().describe("PEM certificates to trust. Default: the system's."),
    certSecretRef: keyRef('Secret').optional().describe("The client's PEM certificate."),
    keySecretRef: keyRef('Secret').optional().describe('Its PEM key.'),
  })
  .refine(
    (value) => 'certSecretRef' in value === 'keySecretRef' in value,
    'set both certSecretRef and keySecretRef, or neither',
  )

export const CONNECTION_KINDS = ['schemaRegistry', 'postgres', 'redis', 'zooKeeper', 'kafka'] as const

export const connectionSchema = exactlyOneOf(
  z.strictObject({
    name: identifier.describe('The name by which the manifest and the job module refer to it.'),
    schemaRegistry: z
      .strictObject({ url: httpUrl.describe('Its base URL.') })
      .optional()
      .describe("A schema registry with Confluent's REST API."),
    postgres: postgres.optional().describe('A PostgreSQL database.'),
    redis: redis.optional().describe('A Redis server, or several.'),
    zooKeeper: zooKeeper.optional().describe('A ZooKeeper ensemble.'),
    kafka: kafkaSchema.optional().describe('Another Kafka cluster to write to. Nothing is taken from spec.kafka.'),
    username: z.string().min(1).max(1024).optional().describe('The user to log in as.'),
    passwordSecretRef: keyRef('Secret').optional().describe('The Secret key that holds the password.'),
    tls: tls.optional().describe('For Postgres and Redis: use TLS, and verify the host name. May be {}.'),
  }),
  [...CONNECTION_KINDS],
).superRefine(({ postgres, redis, kafka, username, passwordSecretRef, tls }, context) => {
  const refuse = (field: string, message: string) => context.addIssue({ code: 'custom', path: [field], message })
  if (tls && !postgres && !redis) refuse('tls', 'is only for Postgres and Redis')
  if (kafka && (username || passwordSecretRef)) refuse('kafka', 'takes no username or password')
  if (postgres && !username) refuse('username', 'is required for Postgres')
  if (!postgres && !redis && !username !== !passwordSecretRef)
    refuse('username', 'set both username and passwordSecretRef, or neither')
})

export type ConnectionSpec = z.output<typeof connectionSchema>
export type ConnectionKind = (typeof CONNECTION_KINDS)[number]

/** The secrets of a connection, each with the field that names it. */
export function secretsOf({ passwordSecretRef, tls }: ConnectionSpec) {
  return [
    { secret: 'password', ref: passwordSecretRef, path: ['passwordSecretRef'] },
    { secret: 'ca', ref: tls?.caSecretRef, path: ['tls', 'caSecretRef'] },
    { secret: 'cert', ref: tls?.certSecretRef, path: ['tls', 'certSecretRef'] },
    { secret: 'key', ref: tls?.keySecretRef, path: ['tls', 'keySecretRef'] },
  ] as const
}
