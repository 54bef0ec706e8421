import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { issue, secretOf } from '../../dev/pki.ts'
import { readRanges } from '../../src/runtime/connectors/kafka/read-ranges.ts'
import { examplesIn } from '../support/docs.ts'
import { client } from '../support/kafka/shared.ts'
import { addresses, brokersCa, clientsCa, expectRelays, folder, relay, TRUSTED } from './support.ts'

const ec = await issue(folder, 'mill', { issuer: clientsCa })
const middle = await issue(folder, 'middle', { issuer: clientsCa, isAuthority: true })
const rsa = await issue(folder, 'mill', { issuer: middle, kind: 'rsa' })

const pkcs12 = (owner, flags = '') =>
  owner.convert(`pkcs12 -export -in cert -inkey key -passout pass:store-pass${flags}`)
const trustStore = (type) =>
  ec.keytool(
    `trust.${type}`,
    `-importcert -file ${brokersCa.certFile} -keystore trust.${type} -storetype ${type} -storepass trust-pass`,
  )
async function jks(owner) {
  await pkcs12(owner, ` -name own -certfile ${middle.certFile}`)
  const source = '-srckeystore converted -srcstorepass store-pass -srcalias own'
  return owner.keytool(
    'own.jks',
    `-importkeystore ${source} -destkeystore own.jks -deststoretype JKS -deststorepass store-pass -destkeypass key-pass`,
  )
}
const TRUST_STORES = { jks: await trustStore('jks'), pkcs12: await trustStore('pkcs12') }
const ref = (key) => ({ name: 'user', key })
const oneLine = (pem) => pem.replaceAll('\n', ' ')

it("takes Strimzi's Secrets as they are, with an authority that is being replaced", async () => {
  const newer = await issue(folder, 'newer-ca')
  const documents = [
    secretOf('cluster-ca', { 'ca.crt': newer.cert, 'ca-2026-01-01T00-00-00Z.crt': brokersCa.cert, 'ca.password': 'x' }),
    secretOf('user', {
      'user.crt': ec.cert,
      'user.key': ec.key,
      'ca.crt': clientsCa.cert,
      'user.p12': await pkcs12(ec),
      'user.password': 'store-pass',
    }),
  ]
  for (const certSecretRef of [{ name: 'user' }, ref('user.p12')])
    await expectRelays('MUTUAL', { tls: { caSecretRef: { name: 'cluster-ca' }, certSecretRef } }, { documents })
})

it("takes cert-manager's Secret, with its PKCS#1 key and a chain, or with its stores", async () => {
  const user = { name: 'user' }
  const pem = {
    'tls.crt': rsa.cert + middle.cert,
    'tls.key': await rsa.convert('rsa -in key -traditional'),
    'ca.crt': brokersCa.cert,
  }
  await expectRelays(
    'MUTUAL',
    { tls: { caSecretRef: user, certSecretRef: user } },
    { documents: [secretOf('user', pem)] },
  )

  const stores = {
    'keystore.p12': await pkcs12(rsa, ` -legacy -certfile ${middle.certFile}`),
    'truststore.p12': TRUST_STORES.pkcs12,
  }
  const tls = {
    caSecretRef: user,
    certSecretRef: user,
    keystorePasswordSecretRef: ref('own'),
    truststorePasswordSecretRef: ref('trust'),
  }
  await expectRelays(
    'MUTUAL',
    { tls },
    { documents: [secretOf('user', { ...stores, own: 'store-pass\n', trust: 'trust-pass' })] },
  )
})

it.for([
  ['RSA', rsa],
  ['EC', ec],
])('reads JKS files with an %s key that has a password of its own', async ([, owner]) => {
  const params = {
    'security.protocol': 'SSL',
    'ssl.truststore.location': 'trust.jks',
    'ssl.keystore.location': 'own.jks',
    'ssl.keystore.password': 'store-pass',
    'ssl.key.password': 'key-pass',
  }
  await expectRelays('MUTUAL', { params }, { files: { 'trust.jks': TRUST_STORES.jks, 'own.jks': await jks(owner) } })
})

it("takes Aiven's properties and stores in one Secret, whatever paths they had on a laptop", async () => {
  const properties = `bootstrap.servers=${addresses.MUTUAL}
security.protocol=SSL
ssl.keystore.type=PKCS12
ssl.keystore.location=/home/me/c.p12
ssl.keystore.password=store-pass
ssl.key.password=store-pass
ssl.truststore.location=t.jks
ssl.truststore.password=trust-pass`
  const documents = [
    secretOf('user', { 'client.properties': properties, 'c.p12': await pkcs12(ec), 't.jks': TRUST_STORES.jks }),
  ]
  const run = await expectRelays(undefined, { paramsFrom: [{ secretKeyRef: ref('client.properties') }] }, { documents })
  expect(run.stderr).not.toContain('WARN')
  const files = secretOf('user', { 'ca.pem': brokersCa.cert, 'service.cert': ec.cert, 'service.key': ec.key })
  await expectRelays(
    'MUTUAL',
    { tls: { caSecretRef: { name: 'user' }, certSecretRef: { name: 'user' } } },
    { documents: [files] },
  )
})

it('takes inline PEM whose line breaks have become spaces, with an encrypted key', async () => {
  const params = {
    'security.protocol': 'SSL',
    'ssl.truststore.type': 'PEM',
    'ssl.truststore.certificates': oneLine(brokersCa.cert),
    'ssl.keystore.certificate.chain': oneLine(ec.cert),
    'ssl.keystore.key': oneLine(String(await ec.convert('pkcs8 -topk8 -in key -passout pass:key-pass'))),
    'ssl.key.password': 'key-pass',
  }
  const run = await expectRelays('MUTUAL', { params })
  expect(run.stderr).toContain('params["ssl.keystore.key"]: holds a secret')
})

it("takes Heroku's variables", async () => {
  const params = {
    'bootstrap.servers': '${env:KAFKA_URL}',
    'ssl.truststore.certificates': '${env:KAFKA_TRUSTED_CERT}',
    'ssl.keystore.certificate.chain': '${env:KAFKA_CLIENT_CERT}',
    'ssl.keystore.key': '${env:KAFKA_CLIENT_CERT_KEY}',
    'group.id': '${env:KAFKA_PREFIX}relay',
  }
  const KAFKA_URL = `kafka+ssl://${addresses.MUTUAL},kafka+ssl://${addresses.MUTUAL}`
  const env = {
    KAFKA_URL,
    KAFKA_TRUSTED_CERT: brokersCa.cert,
    KAFKA_CLIENT_CERT: ec.cert,
    KAFKA_CLIENT_CERT_KEY: ec.key,
    KAFKA_PREFIX: 'wabash-1.',
  }
  const run = await expectRelays(undefined, { params }, { env })
  expect(run.stderr).not.toContain('WARN')
  await expect
    .poll(async () => (await client.admin.listGroups()).groups.map(({ groupId }) => groupId), { timeout: 20_000 })
    .toContain('wabash-1.relay')
})

it("takes librdkafka's names, and Strimzi's provider of Secrets", async () => {
  const params = {
    'metadata.broker.list': addresses.MUTUAL,
    'security.protocol': 'ssl',
    'ssl.ca.location': brokersCa.certFile,
    'ssl.certificate.location': ec.certFile,
    'ssl.key.pem': '${secrets:default/user:user.key}',
  }
  await expectRelays(undefined, { params }, { documents: [secretOf('user', { 'user.key': ec.key })] })
})

it.for([
  [{ tls: { ...TRUSTED, verifyHostName: false } }],
  [{ tls: TRUSTED, params: { 'ssl.endpoint.identification.algorithm': '' } }],
])('accepts another host name with %j', async ([kafka]) => {
  await expectRelays('ELSEWHERE', kafka)
})

it('picks up a new authority and a renewed certificate without a restart', async () => {
  const shortLived = await issue(folder, 'mill', { issuer: clientsCa, endsAt: Date.now() + 9000 })
  const files = { 'ca.pem': clientsCa.cert, 'own.pem': shortLived.key + shortLived.cert }
  const params = { 'security.protocol': 'SSL', 'ssl.truststore.location': 'ca.pem', 'ssl.keystore.location': 'own.pem' }
  // Connections do not last, so that each batch makes new ones.
  const job = await relay(
    'MUTUAL',
    { params: { ...params, 'connections.max.idle.ms': 0 } },
    { files, spec: { batchInterval: '500ms' } },
  )
  const run = job.start()
  await run.reports({ reason: 'BrokerNotTrusted' })
  writeFileSync(join(job.folder, 'ca.pem'), brokersCa.cert)
  await run.reports({ state: 'Blocked', reason: 'ClientCertificateExpired' })
  writeFileSync(join(job.folder, 'own.pem'), ec.key + ec.cert)
  expect(await job.passes()).toEqual(['record'])
  expect(run.stderr.match(/Started an executor/g)).toHaveLength(1)
})

it('serves readRanges, through large fetches too', async () => {
  const topic = await client.createTopic()
  const values = Array.from({ length: 40 }, (_, index) => String(index).padEnd(200_000, 'x'))
  for (const value of values) await client.send(topic, [value])
  const params = { 'bootstrap.servers': `SSL://${addresses.TLS}`, 'ssl.ca.pem': brokersCa.cert }
  const records = await Array.fromAsync(readRanges(params, [{ topic, partition: 0, fromOffset: 0, untilOffset: 40 }]))
  expect(records.every(({ value }, index) => value === values[index]) && records.length).toBe(40)
})

it("takes the Java stores of the manual's example for people leaving Spark", async () => {
  const [{ kafka }] = examplesIn('from-spark').filter((example) => example.kafka?.tls)
  const own = await issue(folder, 'mill', { issuer: clientsCa, kind: 'rsa' })
  await pkcs12(own)
  const into = '-deststoretype JKS -destkeystore own.jks -deststorepass trust-pass -destkeypass trust-pass'
  const keystore = await own.keytool(
    'own.jks',
    `-importkeystore -srckeystore converted -srcstorepass store-pass -srcalias 1 ${into}`,
  )
  const stores = secretOf('stores', {
    'truststore.jks': TRUST_STORES.jks,
    'keystore.jks': keystore,
    password: 'trust-pass',
  })
  await expectRelays('MUTUAL', { tls: kafka.tls }, { documents: [stores] })
})
