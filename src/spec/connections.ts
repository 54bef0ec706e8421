import { z } from 'zod'
import { parseAddress } from '../common/address.ts'
import { kafkaSchema } from './client/schema.ts'
import { exactlyOneOf, goesWith, identifier, keyRef, withRules } from './fields.ts'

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

const redis = withRules(
  z.strictObject({
    addresses: addresses.describe('host:port of the server, of the sentinels, or of some nodes of the cluster.'),
    mode: z.enum(['Standalone', 'Sentinel', 'Cluster']).optional().describe('Default: Standalone.'),
    masterName: z.string().min(1).max(256).optional().describe('For Sentinel: the name of the master.'),
    database: z.int().min(0).max(1024).optional().describe('Default: 0. Not for Cluster.'),
  }),
  goesWith('masterName', 'mode', 'Sentinel'),
  {
    holds: ({ mode, database }) => mode !== 'Cluster' || !database,
    cel: "!has(self.mode) || self.mode != 'Cluster' || !has(self.database) || self.database == 0",
    message: 'a cluster has only database 0',
  },
  {
    holds: ({ mode = 'Standalone', addresses }) => mode !== 'Standalone' || addresses.length === 1,
    cel: "(has(self.mode) && self.mode != 'Standalone') || size(self.addresses) == 1",
    message: 'several addresses need mode Sentinel or Cluster',
  },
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

const tls = withRules(
  z.strictObject({
    caSecretRef: keyRef('Secret').optional().describe("PEM certificates to trust. Default: the system's."),
    certSecretRef: keyRef('Secret').optional().describe("The client's PEM certificate."),
    keySecretRef: keyRef('Secret').optional().describe('Its PEM key.'),
  }),
  {
    holds: (value) => 'certSecretRef' in value === 'keySecretRef' in value,
    cel: 'has(self.certSecretRef) == has(self.keySecretRef)',
    message: 'set both certSecretRef and keySecretRef, or neither',
  },
)

const CONNECTION_KINDS = ['schemaRegistry', 'postgres', 'redis', 'zooKeeper', 'kafka'] as const

const connection = exactlyOneOf(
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
)

export const connectionSchema = withRules(
  connection,
  {
    holds: ({ tls, postgres, redis }) => !tls || Boolean(postgres ?? redis),
    cel: '!has(self.tls) || has(self.postgres) || has(self.redis)',
    field: 'tls',
    message: 'is only for Postgres and Redis',
  },
  {
    holds: ({ kafka, username, passwordSecretRef }) => !kafka || !(username ?? passwordSecretRef),
    cel: '!has(self.kafka) || !(has(self.username) || has(self.passwordSecretRef))',
    field: 'kafka',
    message: 'takes no username or password',
  },
  {
    holds: ({ postgres, username }) => !postgres || username !== undefined,
    cel: '!has(self.postgres) || has(self.username)',
    field: 'username',
    message: 'is required for Postgres',
  },
  {
    holds: ({ postgres, redis, username, passwordSecretRef }) =>
      Boolean(postgres ?? redis) || !username === !passwordSecretRef,
    cel: 'has(self.postgres) || has(self.redis) || has(self.username) == has(self.passwordSecretRef)',
    field: 'username',
    message: 'set both username and passwordSecretRef, or neither',
  },
)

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
