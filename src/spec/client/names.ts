/** librdkafka's names, older names and Heroku's variables, each with the name that Millrace goes by. */
const ALIASES = new Map([
  ['metadata.broker.list', 'bootstrap.servers'],
  ['compression.codec', 'compression.type'],
  ['fetch.wait.max.ms', 'fetch.max.wait.ms'],
  ['fetch.message.max.bytes', 'max.partition.fetch.bytes'],
  ['request.required.acks', 'acks'],
  ['sasl.mechanisms', 'sasl.mechanism'],
  ['ssl.ca.location', 'ssl.truststore.location'],
  ['ssl.ca.pem', 'ssl.truststore.certificates'],
  ['ssl.certificate.location', 'ssl.keystore.location'],
  ['ssl.certificate.pem', 'ssl.keystore.certificate.chain'],
  ['ssl.key.pem', 'ssl.keystore.key'],
  ['sasl.oauthbearer.client.credentials.client.id', 'sasl.oauthbearer.client.id'],
  ['sasl.oauthbearer.client.credentials.client.secret', 'sasl.oauthbearer.client.secret'],
  ['schema.registry.basic.auth.user.info', 'basic.auth.user.info'],
  ['schema.registry.bearer.auth.token', 'bearer.auth.token'],
  ['KAFKA_URL', 'bootstrap.servers'],
  ['KAFKA_TRUSTED_CERT', 'ssl.truststore.certificates'],
  ['KAFKA_CLIENT_CERT', 'ssl.keystore.certificate.chain'],
  ['KAFKA_CLIENT_CERT_KEY', 'ssl.keystore.key'],
])

/** Spark puts `kafka.` before each property. */
export function canonical(key: string): string {
  const bare = key.trim().replace(/^kafka\./, '')
  return ALIASES.get(bare) ?? bare
}

const REGISTRY_SECRET_KEYS = ['basic.auth.user.info', 'bearer.auth.token']

const SECRET_KEYS = [
  'ssl.truststore.password',
  'ssl.keystore.password',
  'ssl.keystore.key',
  'ssl.key.password',
  'sasl.jaas.config',
  'sasl.password',
  'sasl.oauthbearer.client.secret',
  ...REGISTRY_SECRET_KEYS,
]

/** The properties that are read anew for each connection. */
export const SECURITY_KEYS = [
  ...SECRET_KEYS.filter((key) => !REGISTRY_SECRET_KEYS.includes(key)),
  'security.protocol',
  'ssl.truststore.location',
  'ssl.truststore.certificates',
  'ssl.keystore.location',
  'ssl.keystore.certificate.chain',
  'ssl.key.location',
  'ssl.endpoint.identification.algorithm',
  'ssl.enabled.protocols',
  'sasl.mechanism',
  'sasl.username',
  'sasl.oauthbearer.token.endpoint.url',
  'sasl.oauthbearer.client.id',
  'sasl.oauthbearer.scope',
  'sasl.oauthbearer.extensions',
  'sasl.oauthbearer.header.urlencode',
  'sasl.kerberos.service.name',
  'sasl.kerberos.principal',
  'sasl.kerberos.keytab',
  'sasl.login.callback.handler.class',
]

/** People paste these properties along with others. They say nothing that the other settings and the files do not. */
export const IMPLIED_KEYS = [
  'ssl.truststore.type',
  'ssl.keystore.type',
  'ssl.protocol',
  'sasl.client.callback.handler.class',
  'sasl.oauthbearer.method',
  'basic.auth.credentials.source',
  'bearer.auth.credentials.source',
]

/** A private key may be pasted along with its certificate, or into the wrong setting. */
export const isSecret = (key: string, value = '') =>
  SECRET_KEYS.includes(canonical(key)) || value.includes('PRIVATE KEY-----')

/** With delegation tokens, the login's properties stay with the driver. */
export const isLogin = (key: string) => canonical(key).startsWith('sasl.')
