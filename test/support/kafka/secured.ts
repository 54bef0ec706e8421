import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { startJavaKafka } from '../../../dev/kafka/java.ts'
import { issue } from '../../../dev/pki.ts'
import { freePort } from '../../../dev/ports.ts'
import { buildKerberosModule, REALM, startKdc } from '../servers/kerberos.ts'

/** Each has characters that break a JAAS line or a SCRAM message that is put together carelessly. */
export const PASSWORD = 'sw"ord\\fish; ü'
export const SCRAM_PASSWORD = 'tr0ub4dor-planted'
export const SESSION_MS = 2500
export const TOKEN_LIFETIME_MS = 12_000

const PROTOCOLS = {
  TLS: 'SSL',
  MUTUAL: 'SSL',
  EXPIRED: 'SSL',
  ELSEWHERE: 'SSL',
  SASL: 'SASL_PLAINTEXT',
  BOTH: 'SASL_SSL',
}
const MODULES = 'org.apache.kafka.common.security'

/** One broker with a listener for each way in. Only the user `limited` is subject to ACLs. */
export default async function setup(project) {
  const folder = mkdtempSync(join(tmpdir(), 'millrace-secured-'))
  const [brokersCa, clientsCa] = [await issue(folder, 'brokers-ca'), await issue(folder, 'clients-ca')]
  const keyStore = async (name, options) => {
    const { key, cert } = await issue(folder, 'broker', { issuer: brokersCa, names: 'IP:127.0.0.1', ...options })
    writeFileSync(join(folder, name), key + cert)
    return join(folder, name)
  }
  const stores = {
    'ssl.keystore.location': await keyStore('sound.pem'),
    'listener.name.expired.ssl.keystore.location': await keyStore('expired.pem', { endsAt: Date.now() - 60_000 }),
    'listener.name.elsewhere.ssl.keystore.location': await keyStore('elsewhere.pem', { names: 'DNS:elsewhere.test' }),
  }
  const ports = {}
  for (const name of Object.keys(PROTOCOLS)) ports[name] = await freePort()
  const [kdc] = await Promise.all([
    startKdc(folder, { 'broker.keytab': 'kafka/127.0.0.1', 'mill.keytab': 'mill' }),
    buildKerberosModule(),
  ])

  const jaas = {
    plain: `${MODULES}.plain.PlainLoginModule required user_mill=${JSON.stringify(PASSWORD)} user_limited="limited" user_$ConnectionString="Endpoint=sb://n.example/;SharedAccessKeyName=a;SharedAccessKey=b=";`,
    'scram-sha-256': `${MODULES}.scram.ScramLoginModule required;`,
    'scram-sha-512': `${MODULES}.scram.ScramLoginModule required;`,
    oauthbearer: `${MODULES}.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";`,
    gssapi: `com.sun.security.auth.module.Krb5LoginModule required useKeyTab=true storeKey=true isInitiator=false keyTab="${folder}/broker.keytab" principal="kafka/127.0.0.1@${REALM}";`,
  }
  const escaped = (line) => line.replaceAll('\\', '\\\\').replace('ü', '\\u00fc')
  const logins = ['sasl', 'both'].flatMap((listener) =>
    Object.entries(jaas).map(([mechanism, line]) => [
      `listener.name.${listener}.${mechanism}.sasl.jaas.config`,
      escaped(line),
    ]),
  )
  const kafka = await startJavaKafka({
    javaOptions: ['-Xmx768m', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', `-Djava.security.krb5.conf=${kdc.config}`],
    formatFlags: ['256', '512'].flatMap((bits) => [
      '--add-scram',
      `SCRAM-SHA-${bits}=[name=mill,password=${SCRAM_PASSWORD}]`,
    ]),
    settings: (_, port, controllerPort) => ({
      listeners: Object.entries({ PLAINTEXT: port, CONTROLLER: controllerPort, ...ports })
        .map(([name, each]) => `${name}://127.0.0.1:${each}`)
        .join(),
      'listener.security.protocol.map': Object.entries({
        PLAINTEXT: 'PLAINTEXT',
        CONTROLLER: 'PLAINTEXT',
        ...PROTOCOLS,
      })
        .map((pair) => pair.join(':'))
        .join(),
      ...stores,
      'ssl.keystore.type': 'PEM',
      'ssl.truststore.type': 'PEM',
      'ssl.truststore.location': clientsCa.certFile,
      'listener.name.mutual.ssl.client.auth': 'required',
      'sasl.enabled.mechanisms': Object.keys(jaas).join().toUpperCase(),
      'sasl.kerberos.service.name': 'kafka',
      ...Object.fromEntries(logins),
      'connections.max.reauth.ms': SESSION_MS,
      'delegation.token.secret.key': 'for-tests',
      'delegation.token.max.lifetime.ms': TOKEN_LIFETIME_MS,
      'delegation.token.expiry.time.ms': TOKEN_LIFETIME_MS / 3,
      'delegation.token.expiry.check.interval.ms': 500,
      'authorizer.class.name': 'org.apache.kafka.metadata.authorizer.StandardAuthorizer',
      'super.users': ['ANONYMOUS', 'mill', 'CN=mill', '$ConnectionString'].map((user) => `User:${user}`).join(';'),
    }),
  })
  const authority = ({ cert, certFile, keyFile }) => ({ cert, certFile, keyFile })
  const addresses = Object.fromEntries(Object.entries(ports).map(([name, port]) => [name, `127.0.0.1:${Number(port)}`]))
  project.provide('servers', kafka.servers)
  project.provide('secured', {
    folder,
    addresses,
    brokersCa: authority(brokersCa),
    clientsCa: authority(clientsCa),
    krb5: kdc.config,
  })
  return async () => {
    await Promise.all([kafka.stop(), kdc.stop()])
    rmSync(folder, { recursive: true })
  }
}
