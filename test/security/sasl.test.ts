import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect, it, onTestFinished } from 'vitest'
import { runJava } from '../../dev/kafka/java.ts'
import { secretOf } from '../../dev/pki.ts'
import { Metadata } from '../../src/kafka/protocol/cluster-apis.ts'
import { KafkaClients } from '../../src/runtime/connections/kafka.ts'
import { resolveClient } from '../../src/spec/client/resolve.ts'
import { scratch } from '../support/job.ts'
import { PASSWORD, SCRAM_PASSWORD, SESSION_MS, TOKEN_LIFETIME_MS } from '../support/kafka/secured.ts'
import { REALM } from '../support/servers/kerberos.ts'
import { addresses, expectRelays, folder, jaas, jwt, krb5, relay, TRUSTED, tokenEndpoint } from './support.ts'

const login = (mechanism, more) => ({
  mechanism,
  username: 'mill',
  passwordSecretRef: { name: 'login', key: 'password' },
  ...more,
})
const withPassword = (password) => ({ documents: [secretOf('login', { password })] })

/** Logs in to the SASL listener. Each further set of properties overrides those before it, as a source's do. */
async function connectWith(first, ...others) {
  const sets = [{ 'bootstrap.servers': `SASL_PLAINTEXT://${addresses.SASL}`, ...first }, ...others]
  const client = sets.map((params, index) => ({ kafka: { params }, path: [index] }))
  const { properties } = resolveClient(client, { mounts: '.', directory: '.' }).value
  const connection = await new KafkaClients().for(properties).connect(properties['bootstrap.servers'][0])
  onTestFinished(() => void connection.close())
  return connection
}

it('logs in with PLAIN, and says that it has left out the line break after a password', async () => {
  const run = await expectRelays('SASL', { sasl: login('PLAIN') }, withPassword(`${PASSWORD}\n`))
  expect(run.stderr).toContain('spec.kafka.sasl.passwordSecretRef: has a value that ends in a line break')
})

it('logs in with SCRAM-SHA-256 over TLS', async () => {
  await expectRelays('BOTH', { tls: TRUSTED, sasl: login('SCRAM-SHA-256') }, withPassword(SCRAM_PASSWORD))
})

it("logs in with SCRAM-SHA-512 by the JAAS line of Strimzi's Secret", async () => {
  const line = jaas('scram.ScramLoginModule', `username="mill" password="${SCRAM_PASSWORD}"`)
  const params = {
    'security.protocol': 'SASL_SSL',
    'sasl.mechanism': 'SCRAM-SHA-512',
    'sasl.jaas.config': '${secrets:user:sasl.jaas.config}',
  }
  await expectRelays('BOTH', { tls: TRUSTED, params }, { documents: [secretOf('user', { 'sasl.jaas.config': line })] })
})

it("takes Confluent Cloud's file from a ConfigMap as Windows saves it, with the password in a Secret", async () => {
  const properties = `# Required connection configs
bootstrap.servers = ${addresses.BOTH}
security.protocol = SASL_SSL
sasl.jaas.config=org.apache.kafka.common.security.plain.PlainLoginModule required \\
    username='mill' password='\${secrets:login:password}';
sasl.mechanism: PLAIN
client.dns.lookup=use_all_dns_ips
session.timeout.ms=45000`
  const file = Buffer.from(`\uFEFF${properties.replaceAll('\n', ' \r\n')}`, 'utf16le')
  const documents = [secretOf('client', { file }, 'ConfigMap'), secretOf('login', { password: PASSWORD })]
  await expectRelays(
    undefined,
    { tls: TRUSTED, paramsFrom: [{ configMapKeyRef: { name: 'client', key: 'file' } }] },
    { documents },
  )
})

it("takes Event Hubs' connection string, by a shaded module and with Spark's prefix", async () => {
  const options =
    'username="$ConnectionString" password="Endpoint=sb://n.example/;SharedAccessKeyName=a;SharedAccessKey=b="'
  const params = {
    'kafka.security.protocol': 'SASL_PLAINTEXT',
    'kafka.sasl.mechanism': 'PLAIN',
    'kafka.sasl.jaas.config': `kafkashaded.${jaas('plain.PlainLoginModule', options)}`,
  }
  await expectRelays('SASL', { params })
})

it('logs in with OAUTHBEARER from a token endpoint, and gets new tokens as they end', async () => {
  const { url, requests } = await tokenEndpoint('client-secret', 4)
  const params = {
    'security.protocol': 'SASL_PLAINTEXT',
    'sasl.oauthbearer.token.endpoint.url': url,
    'sasl.jaas.config': jaas(
      'oauthbearer.OAuthBearerLoginModule',
      "clientId='mill' clientSecret='client-secret' scope='kafka' extension_logicalCluster='c'",
    ),
  }
  const job = await relay('SASL', { params })
  const run = job.start()
  for (const until = Date.now() + 9000; Date.now() < until; ) await job.passes(String(Date.now()))
  expect(requests[0]).toEqual({ grant_type: 'client_credentials', scope: 'kafka' })
  expect(requests.length).toBeGreaterThan(4)
  expect(run.stderr.match(/WARN.*/g)).toEqual([
    expect.stringContaining('holds a secret'),
    expect.stringContaining('sends its credential unencrypted'),
  ])
})

it('form-encodes the client secret for a token endpoint that asks for that', async () => {
  const { url } = await tokenEndpoint('a%2Bb%25c+d%7E*%C3%BC')
  const params = {
    'sasl.mechanism': 'OAUTHBEARER',
    'sasl.oauthbearer.token.endpoint.url': url,
    'sasl.oauthbearer.client.id': 'mill',
    'sasl.oauthbearer.client.secret': 'a+b%c d~*ü',
  }
  await connectWith({ ...params, 'sasl.oauthbearer.header.urlencode': 'TRUE' })
  await expect(connectWith(params)).rejects.toThrow('401 invalid_client')
})

it("sends a source's client secret to the endpoint in its own JAAS line", async () => {
  const [ofJob, ofSource] = [await tokenEndpoint('of-job'), await tokenEndpoint('of-source')]
  const line = (options) => jaas('oauthbearer.OAuthBearerLoginModule', options)
  await connectWith(
    {
      'sasl.jaas.config': line('clientId=mill clientSecret=of-job'),
      'sasl.oauthbearer.token.endpoint.url': ofJob.url,
      'sasl.oauthbearer.scope': 'job',
    },
    {
      'sasl.jaas.config': line(
        `oauth.client.id=mill oauth.client.secret=of-source oauth.token.endpoint.uri="${ofSource.url}" oauth.scope=source`,
      ),
    },
  )
  expect(ofJob.requests).toEqual([])
  expect(ofSource.requests).toEqual([{ grant_type: 'client_credentials', scope: 'source' }])
})

it('logs in with OAUTHBEARER from a token file', async () => {
  const tokenEndpoint = pathToFileURL(join(scratch({ token: `${jwt()}\n` }), 'token')).href
  await expectRelays('SASL', { sasl: { mechanism: 'OAUTHBEARER', tokenEndpoint } })
})

it("logs in with OAUTHBEARER from the module's function", async () => {
  const more = `oauthToken: async ({ brokers }) => (brokers.join() === '${addresses.SASL}' ? '${jwt()}' : '')`
  for (const source of [{}, { receiver: {} }])
    await expectRelays('SASL', { sasl: { mechanism: 'OAUTHBEARER' } }, { more, source })
})

it('logs in with Kerberos, from a keytab in a JAAS line or in a Secret', async () => {
  const env = { KRB5_CONFIG: krb5 }
  const keytab = join(folder, 'mill.keytab')
  const line = `com.sun.security.auth.module.Krb5LoginModule required useKeyTab=true storeKey=true keyTab="${keytab}" principal="mill@${REALM}";`
  await expectRelays(
    'SASL',
    {
      params: {
        'security.protocol': 'SASL_PLAINTEXT',
        'sasl.kerberos.service.name': 'kafka',
        'sasl.jaas.config': line,
      },
    },
    { env },
  )

  const sasl = {
    mechanism: 'GSSAPI',
    username: 'mill',
    keytabSecretRef: { name: 'login', key: 'keytab' },
    delegationTokens: {},
  }
  await expectRelays(
    'BOTH',
    { tls: TRUSTED, sasl },
    { env, documents: [secretOf('login', { keytab: readFileSync(keytab) })] },
  )
})

it('logs in again on the same connection before its session ends, and after it has ended unused', async () => {
  const connection = await connectWith({
    'sasl.mechanisms': 'SCRAM-SHA-512',
    'sasl.username': 'mill',
    'sasl.password': SCRAM_PASSWORD,
  })
  const ask = async () => expect((await connection.send(Metadata, { topics: [] }, 10_000)).brokers).toHaveLength(1)
  const until = Date.now() + 2.5 * SESSION_MS
  const keepAsking = async () => {
    while (Date.now() < until) await ask()
  }
  await Promise.all([keepAsking(), keepAsking(), keepAsking()])
  await expect.poll(() => Date.now(), { timeout: 2 * SESSION_MS }).toBeGreaterThan(until + SESSION_MS)
  await ask()
})

it('takes a new name for its login as a lost connection, not as a refusal', async () => {
  const file = join(scratch({ token: jwt('first-session') }), 'token')
  const connection = await connectWith({
    'sasl.mechanism': 'OAUTHBEARER',
    'sasl.oauthbearer.token.endpoint.url': pathToFileURL(file).href,
  })
  writeFileSync(file, jwt('second-session'))
  const failure = () => connection.send(Metadata, { topics: [] }, 10_000).catch((error) => error)
  await expect.poll(failure, { timeout: 4 * SESSION_MS }).toBeInstanceOf(Error)
  expect(await failure()).toMatchObject({ code: 'BrokerUnreachable', retriable: true })
})

it('picks up a corrected password without a restart', async () => {
  const params = {
    'security.protocol': 'SASL_PLAINTEXT',
    'sasl.mechanism': 'SCRAM-SHA-512',
    'sasl.username': 'mill',
    'sasl.password': '${file:login.properties:password}',
  }
  const job = await relay('SASL', { params }, { files: { 'login.properties': 'password=old' } })
  const run = job.start()
  await run.reports({ reason: 'AuthenticationFailed' })
  writeFileSync(join(job.folder, 'login.properties'), `password=${SCRAM_PASSWORD}`)
  expect(await job.passes()).toEqual(['record'])
})

it('gives executors only delegation tokens, which it renews, replaces and ends', async () => {
  const params = { 'sasl.password': SCRAM_PASSWORD }
  const sasl = { mechanism: 'SCRAM-SHA-512', username: 'mill', delegationTokens: {} }
  const more = `checkpointStore: void (await import('node:worker_threads').then(({ workerData }) => workerData && console.log(JSON.stringify(workerData.settings))))`
  const job = await relay('SASL', { params, sasl }, { more })
  const run = job.start()
  const sent = []
  for (const until = Date.now() + 1.5 * TOKEN_LIFETIME_MS; Date.now() < until; )
    await job.passes((sent[sent.length] = String(sent.length)))
  expect(await job.passes('last')).toEqual([...sent, 'last'])
  expect(run.stdout).toContain(addresses.SASL)
  expect(run.stdout).not.toContain(SCRAM_PASSWORD)

  const line = jaas('scram.ScramLoginModule', `username="mill" password="${SCRAM_PASSWORD}"`)
  const config = join(
    scratch({ config: `security.protocol=SASL_PLAINTEXT\nsasl.mechanism=SCRAM-SHA-512\nsasl.jaas.config=${line}` }),
    'config',
  )
  const tokens = async () => {
    const flags = [
      '--bootstrap-server',
      addresses.SASL,
      '--command-config',
      config,
      '--describe',
      '--owner-principal',
      'User:mill',
    ]
    return Number(
      /Total number of tokens : (\d+)/.exec(await runJava('org.apache.kafka.tools.DelegationTokenCommand', flags))[1],
    )
  }
  expect(await tokens()).toBeGreaterThan(0)
  expect(await run.stop()).toBe(0)
  await expect.poll(tokens, { timeout: 30_000 }).toBe(0)
})
