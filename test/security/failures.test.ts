import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import kafkajs from 'kafkajs'
import { expect, it } from 'vitest'
import { issue, secretOf } from '../../dev/pki.ts'
import { moduleOf, runToEnd } from '../support/job.ts'
import { client, servers } from '../support/kafka/shared.ts'
import { brokersCa, clientsCa, folder, relay, TRUSTED, tokenEndpoint } from './support.ts'

const PLANTED = 'planted-swordfish'
const own = await issue(folder, 'mill', { issuer: clientsCa })
const expired = await issue(folder, 'mill', { issuer: clientsCa, endsAt: Date.now() - 60_000 })
const stranger = await issue(folder, 'mill', { issuer: brokersCa })
const documents = [
  secretOf('login', { password: PLANTED, limited: 'limited' }),
  secretOf('clients-ca', { 'ca.crt': clientsCa.cert }),
  secretOf('store', { 'keystore.p12': await own.convert('pkcs12 -export -in cert -inkey key -passout pass:other') }),
  ...Object.entries({ expired, stranger }).map(([name, { cert, key }]) =>
    secretOf(name, { 'tls.crt': cert, 'tls.key': key }),
  ),
]
const password = { name: 'login', key: 'password' }
const login = (mechanism, more) => ({ sasl: { mechanism, username: 'mill', passwordSecretRef: password, ...more } })
const limited = login('PLAIN', { username: 'limited', passwordSecretRef: { name: 'login', key: 'limited' } })
const identity = (name, more) => ({ tls: { ...TRUSTED, certSecretRef: { name }, ...more } })

async function expectNamed(listener, kafka, reason, setting, options) {
  const job = await relay(listener, kafka, { documents, ...options })
  const run = job.start()
  const status = await run.reports({ state: 'Blocked', reason })
  expect(status.message).toContain(setting)
  await run.stop()
  const stored = readdirSync(join(job.folder, '.millrace'), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map(({ parentPath, name }) => readFileSync(join(parentPath, name), 'utf8'))
  const everything = [JSON.stringify(status), run.stdout, run.stderr, ...stored].join()
  const secrets = [PLANTED, btoa(`mill:${PLANTED}`), ...[expired, stranger].map(({ key }) => key.split('\n')[1])]
  expect(secrets.filter((secret) => everything.includes(secret))).toEqual([])
}

it.for([
  ['a wrong password', 'SASL', login('PLAIN'), 'AuthenticationFailed', 'Check spec.kafka.sasl.passwordSecretRef'],
  [
    'a wrong SCRAM password',
    'SASL',
    login('SCRAM-SHA-512'),
    'AuthenticationFailed',
    'Check spec.kafka.sasl.passwordSecretRef',
  ],
  [
    "the clients' authority for the brokers'",
    'TLS',
    { tls: { caSecretRef: { name: 'clients-ca' } } },
    'BrokerNotTrusted',
    'spec.kafka.tls.caSecretRef',
  ],
  [
    'no authority, with host names unchecked',
    'TLS',
    { tls: { verifyHostName: false } },
    'BrokerNotTrusted',
    'ssl.truststore.location',
  ],
  ["a broker's expired certificate", 'EXPIRED', { tls: TRUSTED }, 'BrokerCertificateExpired', 'ssl.keystore'],
  [
    'an expired certificate of its own',
    'MUTUAL',
    identity('expired'),
    'ClientCertificateExpired',
    'spec.kafka.tls.certSecretRef',
  ],
  [
    'a certificate from another authority',
    'MUTUAL',
    identity('stranger'),
    'ClientCertificateRefused',
    'spec.kafka.tls.certSecretRef',
  ],
  ['no certificate', 'MUTUAL', { tls: TRUSTED }, 'ClientCertificateRefused', 'Set kafka.tls.certSecretRef'],
  [
    "a store's wrong password",
    'MUTUAL',
    identity('store', { keystorePasswordSecretRef: password }),
    'CredentialsUnusable',
    'keystorePasswordSecretRef does not open',
  ],
  ['a wrong host name', 'ELSEWHERE', { tls: TRUSTED }, 'HostNameMismatch', 'DNS:elsewhere.test'],
  ['TLS against a plain port', servers, { tls: TRUSTED }, 'TlsNotOffered', 'security.protocol'],
  ['plaintext against a TLS port', 'TLS', {}, 'TlsRequired', 'security.protocol'],
  ['SASL against a port without it', servers, login('PLAIN'), 'SaslNotOffered', 'security.protocol'],
  ['no login against a SASL port', 'SASL', {}, 'SaslRequired', 'SCRAM-SHA-512'],
  ['a missing ACL', 'SASL', limited, 'NotAuthorized', 'ACL that allows'],
])('names %s, and no secret', ([, listener, kafka, reason, setting]) => expectNamed(listener, kafka, reason, setting))

it('names a wrong client secret, and a token that the broker refuses', async () => {
  const { url } = await tokenEndpoint('another')
  await expectNamed('SASL', login('OAUTHBEARER', { tokenEndpoint: url }), 'TokenUnavailable', '401 invalid_client')
  await expectNamed(
    'SASL',
    { sasl: { mechanism: 'OAUTHBEARER' } },
    'AuthenticationFailed',
    'spec.kafka.sasl.mechanism',
    { more: `oauthToken: () => '${PLANTED}'` },
  )
})

it('names a mechanism that the broker lacks', async () => {
  const env = Object.entries({
    AWS_REGION: 'eu-west-1',
    AWS_ACCESS_KEY_ID: 'id',
    AWS_SECRET_ACCESS_KEY: PLANTED,
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_PROFILE: '',
  })
  const spec = { env: env.map(([name, value]) => ({ name, value })) }
  await expectNamed('SASL', { sasl: { mechanism: 'AWS_MSK_IAM' } }, 'MechanismNotOffered', 'Check sasl.mechanism', {
    spec,
  })
})

const doctor = (job) => runToEnd(['doctor', 'job.yaml'], { cwd: job.folder })

it('names the output topic that the user may see and not write', async () => {
  const job = await relay('SASL', limited, { documents })
  const { AclOperationTypes: Operation, AclPermissionTypes, AclResourceTypes: Type, ResourcePatternTypes } = kafkajs
  const acl = [
    [Type.TOPIC, job.topic, Operation.ALL],
    [Type.TOPIC, job.out, Operation.DESCRIBE],
    [Type.TOPIC, `__millrace-markers.default.${job.name}`, Operation.ALL],
    [Type.TRANSACTIONAL_ID, `millrace.default.${job.name}`, Operation.ALL],
  ].map(([resourceType, resourceName, operation]) => ({
    resourceType,
    resourceName,
    resourcePatternType: ResourcePatternTypes.PREFIXED,
    operation,
    permissionType: AclPermissionTypes.ALLOW,
    principal: 'User:limited',
    host: '*',
  }))
  await client.admin.createAcls({ acl })
  await client.send(job.topic, ['a'])
  const message = expect.stringContaining(`Write on the topic ${job.out}`)
  await expect.poll(async () => (await doctor(job)).stdout, { timeout: 30_000 }).toEqual(message)
  await job.start().reports({ state: 'Blocked', reason: 'NotAuthorized', message })
})

it('needs no ACL but those in the manual', async () => {
  const job = await relay('SASL', limited, { documents, spec: { checkpoint: { store: 'Kafka' } } })
  const body = `source('in').map(({ value }) => [value, 1]).mapWithState((key, _, state) => (state.update(1), key)).toKafka('${job.out}', (value) => ({ value }))`
  const kafka = {
    ...limited,
    params: {
      'bootstrap.servers': /bootstrap\.servers: (\S+)/.exec(readFileSync(join(job.folder, 'job.yaml'), 'utf8'))[1],
    },
  }
  job.change({
    source: { receiver: { writeAheadLog: true } },
    spec: { kafka, checkpoint: { store: 'Kafka' }, code: { inline: moduleOf(body) } },
  })
  const { AclOperationTypes, AclPermissionTypes, AclResourceTypes, ResourcePatternTypes } = kafkajs
  const names = { '<namespace>': 'default', '<name>': job.name, '<input>': job.topic, '<output>': job.out }
  const rows = readFileSync('docs/security.md', 'utf8').matchAll(
    /^\| (Topic|Group|TransactionalId) \| `(.+?)(\*?)` \| (.+?) \|/gm,
  )
  const acl = [...rows].flatMap(([, type, name, star, operations]) =>
    operations.split(', ').map((operation) => ({
      resourceType: AclResourceTypes[type.replace('Id', '_id').toUpperCase()],
      resourceName: name.replace(/<\w+>/g, (part) => names[part]),
      resourcePatternType: star ? ResourcePatternTypes.PREFIXED : ResourcePatternTypes.LITERAL,
      operation: AclOperationTypes[operation.replace('Configs', '_configs').toUpperCase()],
      permissionType: AclPermissionTypes.ALLOW,
      principal: 'User:limited',
      host: '*',
    })),
  )
  const { stdout: without } = await doctor(job)
  expect(without).toContain(`needs Create, Read, Write, Delete on the topic __millrace-state.default.${job.name}.*`)
  expect(without).toContain(`Write on the transactional id millrace.default.${job.name}.*`)
  await client.admin.createAcls({ acl })
  await expect.poll(() => doctor(job), { timeout: 30_000 }).toMatchObject({ code: 0 })
  for (const value of ['first', 'second']) {
    const run = job.start()
    await job.passes(value)
    await expect
      .poll(() => client.groupOffsets(job.groupId, job.topic), { timeout: 20_000 })
      .toEqual([value === 'first' ? 1 : 2])
    expect(await run.stop()).toBe(0)
    expect(run.stderr).not.toContain('NotAuthorized')
  }
})
