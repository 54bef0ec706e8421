import { createHash, createPrivateKey, X509Certificate } from 'node:crypto'
import { isIP } from 'node:net'
import { type ConnectionOptions, createSecureContext, type SecureContext } from 'node:tls'
import { codeOf, type MillraceError, messageOf } from '../../common/errors.ts'
import type { Given, Material, TlsSettings } from '../../common/security.ts'
import { securityError, unusable } from './errors.ts'
import { identityFiles, keyFiles, type StoreFile, trustFiles } from './layouts.ts'
import { type Contents, readStore, UnreadableStore } from './stores.ts'

export { connect } from 'node:tls'

interface Context {
  secureContext: SecureContext
  certificate: X509Certificate | undefined
}

/** The files are read for each connection, and parsed only when they have changed. */
export class TlsContexts {
  #last: { digest: string; context: Promise<Context> } | undefined

  async optionsFor(host: string, settings: TlsSettings): Promise<ConnectionOptions> {
    const { trust, identity, key } = settings
    const files = {
      trust: trust ? trustFiles(trust) : [],
      identity: identity ? identityFiles(identity, key !== undefined) : [],
      key: key ? keyFiles(key) : [],
    }
    const hash = createHash('sha256').update(JSON.stringify(settings))
    for (const { bytes, password = '' } of Object.values(files).flat()) hash.update(bytes).update(password)
    const digest = hash.digest('hex')
    if (this.#last?.digest !== digest) this.#last = { digest, context: contextOf(settings, files) }
    const { secureContext, certificate } = await this.#last.context
    // A broker would only say that it does not like the certificate.
    if (certificate && certificate.validToDate.getTime() < Date.now()) {
      const message = `The client's certificate expired at ${certificate.validToDate.toISOString()}. Renew ${identity?.setting}.`
      throw securityError('ClientCertificateExpired', message)
    }
    return {
      secureContext,
      // NODE_TLS_REJECT_UNAUTHORIZED is not to reach this far.
      rejectUnauthorized: true,
      servername: isIP(host) ? undefined : host,
      ...(!settings.verifiesHostName && { checkServerIdentity: () => undefined }),
    }
  }
}

async function contextOf(
  settings: TlsSettings,
  files: Record<'trust' | 'identity' | 'key', StoreFile[]>,
): Promise<Context> {
  const { trust, trustPassword, identity, identityPassword, key, keyPassword, minVersion } = settings
  const ca = trust && (await open(trust, files.trust, { kind: 'truststore', store: trustPassword })).certificates
  if (trust && ca?.length === 0) throw unusable(trust.setting, 'it holds no certificate.')
  // As in Java, any entry of a trust store is an anchor, and need not be a root.
  const base = { ca, minVersion, allowPartialTrustChain: ca !== undefined }
  if (identity === undefined) return { secureContext: createSecureContext(base), certificate: undefined }

  const passwords = { kind: 'keystore', store: identityPassword, key: keyPassword } as const
  const own = await open(identity, files.identity, passwords)
  const keys = key ? (await open(key, files.key, passwords)).keys : own.keys
  if (keys.length === 0) throw unusable((key ?? identity).setting, 'it holds no private key. Set the key beside it.')
  const certificates = own.certificates.map((pem) => new X509Certificate(pem))
  for (const pem of keys) {
    const certificate = certificates.find((candidate) => candidate.checkPrivateKey(createPrivateKey(pem)))
    if (certificate === undefined) continue
    try {
      const cert = chainOf(certificate, certificates).join('')
      return { secureContext: createSecureContext({ ...base, cert, key: pem }), certificate }
    } catch (error) {
      throw unusable(identity.setting, `Node refuses it: ${messageOf(error)}`)
    }
  }
  throw unusable(identity.setting, 'it holds no certificate that belongs to the key.')
}

/** Stores keep certificates in any order, and Java takes them only in this one. */
function chainOf(leaf: X509Certificate, certificates: X509Certificate[]): X509Certificate[] {
  const chain = [leaf]
  for (const last of chain) {
    const issuer = certificates.find(
      (other) => last.checkIssued(other) && !chain.some(({ raw }) => raw.equals(other.raw)),
    )
    if (issuer) chain.push(issuer)
  }
  return chain
}

async function open(
  material: Material,
  files: StoreFile[],
  passwords: { kind: 'truststore' | 'keystore'; store?: Given; key?: Given },
): Promise<Contents> {
  const { kind, store, key } = passwords
  try {
    const read = ({ bytes, password }: StoreFile) =>
      readStore(bytes, store?.value ?? password, key?.value, kind === 'keystore')
    const all = await Promise.all(files.map(read))
    return { certificates: all.flatMap((each) => each.certificates), keys: all.flatMap((each) => each.keys) }
  } catch (error) {
    if (!(error instanceof UnreadableStore)) throw unusable(material.setting, messageOf(error))
    if (error.about === undefined) throw unusable(material.setting, `it ${error.message}.`)
    const [given, name] = error.about === 'key' ? [key, 'ssl.key.password'] : [store, `ssl.${kind}.password`]
    throw unusable(
      material.setting,
      `it ${error.message}, ${given ? `which ${given.setting} does not open` : `and needs ${name}`}.`,
    )
  }
}

/** The cause of a failure while a TLS connection is being set up, where the error tells it. */
export function explainTlsFailure(
  error: unknown,
  broker: string,
  { trust, identity }: TlsSettings,
): MillraceError | undefined {
  // While a write is pending, OpenSSL's reason is only in the message.
  const reason = /SSL routines:[^:]*:([^:]+)/.exec(messageOf(error))?.[1]
  const code = reason ? `ERR_SSL_${reason.toUpperCase().replaceAll(' ', '_')}` : (codeOf(error) ?? '')
  if (code === 'CERT_HAS_EXPIRED' || code === 'CERT_NOT_YET_VALID') {
    const fault = code === 'CERT_HAS_EXPIRED' ? 'has expired' : 'is not valid yet'
    return securityError(
      'BrokerCertificateExpired',
      `The certificate of ${broker}, or its authority's, ${fault}. Renew the broker's ssl.keystore, or check this machine's clock.`,
    )
  }
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    const names = (error as { cert?: { subjectaltname?: string } }).cert?.subjectaltname?.slice(0, 300) ?? 'other names'
    return securityError(
      'HostNameMismatch',
      `The certificate of ${broker} is for ${names}. Use such a name in bootstrap.servers and advertised.listeners, or set ssl.endpoint.identification.algorithm to none.`,
    )
  }
  if (/UNABLE_TO_(GET_ISSUER|VERIFY)|SELF_SIGNED|CERT_(UNTRUSTED|SIGNATURE_FAILURE)|INVALID_(CA|PURPOSE)/.test(code)) {
    const advice = trust
      ? `Check ${trust.setting}: it must hold the authority of the brokers, not that of the clients`
      : 'Set kafka.tls.caSecretRef or ssl.truststore.location'
    return securityError(
      'BrokerNotTrusted',
      `The certificate of ${broker} is not from a trusted authority (${code}). ${advice}.`,
    )
  }
  if (/ALERT_(BAD_CERTIFICATE|CERTIFICATE_|UNKNOWN_CA)/.test(code)) {
    const message = identity
      ? `${broker} refuses the client's certificate. Check ${identity.setting}.`
      : `${broker} asks for a client certificate. Set kafka.tls.certSecretRef or ssl.keystore.location.`
    return securityError('ClientCertificateRefused', message)
  }
  if (/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/.test(code) || messageOf(error).includes('before secure TLS')) {
    return securityError(
      'TlsNotOffered',
      `${broker} hung up at the start of TLS, as a plaintext port does. Check security.protocol, and the port in bootstrap.servers.`,
    )
  }
  return code.startsWith('ERR_SSL_')
    ? securityError(
        'TlsFailed',
        `TLS with ${broker} failed: ${code}. Check ssl.enabled.protocols and the broker's log.`,
      )
    : undefined
}
