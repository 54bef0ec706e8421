import type { Given, Material, ScramMechanism, Security, TlsSettings } from '../../common/security.ts'
import { type Layer, type Merged, mergeLayers } from './layers.ts'
import { loginOf } from './login.ts'
import { Resolver, type Surroundings } from './references.ts'
import { type Origin, SettingError, type Settings } from './setting.ts'

/** All that a thread needs to work out a client's security, which it does anew for each connection. */
export interface SecuritySource {
  layers: Layer[]
  surroundings: Surroundings
  origin: Origin
  /** Set where executors log in with a token that the driver obtains. */
  delegation?: { id: string; mechanism: ScramMechanism; isExecutor: boolean }
}

const PROTOCOLS = ['PLAINTEXT', 'SSL', 'SASL_PLAINTEXT', 'SASL_SSL']

/** Reads the files again, and so finds what has been rotated. */
export function readSecurity({ layers, surroundings, origin, delegation }: SecuritySource): Security {
  return securityOf(mergeLayers(layers), new Resolver(surroundings), origin, !delegation?.isExecutor)
}

export function securityOf(merged: Merged, resolver: Resolver, client: Origin, withLogin: boolean): Security {
  const { settings } = merged
  const { hasTls, hasSasl } = protocolOf(merged, resolver)
  return {
    tls: hasTls ? tlsOf(settings, resolver) : undefined,
    login: hasSasl && withLogin ? loginOf(settings, resolver, settings.get('security.protocol') ?? client) : undefined,
  }
}

/** Without the property, the scheme of the brokers' addresses counts: nobody writes `SSL://` and means plaintext. */
export function protocolOf({ settings, adds }: Merged, resolver: Resolver): { hasTls: boolean; hasSasl: boolean } {
  const [given, servers] = [settings.get('security.protocol'), settings.get('bootstrap.servers')]
  const scheme = /^\s*(?:kafka\+)?(\w+):\/\//.exec(servers ? resolver.text(servers) : '')?.[1]
  const protocol = (given ? resolver.text(given) : (scheme ?? '')).trim().toUpperCase()
  if (given && !PROTOCOLS.includes(protocol)) throw new SettingError(given, `must be one of ${PROTOCOLS.join(', ')}.`)
  return {
    hasTls: protocol.endsWith('SSL') || adds.has('SSL'),
    hasSasl: protocol.startsWith('SASL') || adds.has('SASL'),
  }
}

function tlsOf(settings: Settings, resolver: Resolver): TlsSettings {
  const given = (key: string): Given | undefined => {
    const setting = settings.get(key)
    return setting && { value: resolver.text(setting), setting: setting.label }
  }
  const material = (textKey: string, pathKey: string): Material | undefined => {
    const [text, path] = [given(textKey), settings.get(pathKey)]
    // Going on without it would trust the public authorities.
    if (text && !text.value.trim() && settings.get(textKey)!.value)
      throw new SettingError(settings.get(textKey)!, 'refers to an empty value.')
    if (text?.value && path?.value)
      throw new SettingError(path, `and ${text.setting} are two ways to say one thing. Keep one.`)
    if (text?.value) return { ...text, isPath: false }
    return path?.value ? { value: resolver.path(path), setting: path.label, isPath: true } : undefined
  }
  const identity = material('ssl.keystore.certificate.chain', 'ssl.keystore.location')
  const key = material('ssl.keystore.key', 'ssl.key.location')
  if (key && !identity) {
    const setting = settings.get('ssl.keystore.key') ?? settings.get('ssl.key.location')!
    throw new SettingError(setting, 'is a key without a certificate. Set ssl.keystore.certificate.chain or its like.')
  }
  const check = given('ssl.endpoint.identification.algorithm')?.value.trim().toLowerCase() ?? 'https'
  if (!['https', 'none', ''].includes(check))
    throw new SettingError(settings.get('ssl.endpoint.identification.algorithm')!, 'must be https, none or empty.')
  return {
    trust: material('ssl.truststore.certificates', 'ssl.truststore.location'),
    trustPassword: given('ssl.truststore.password'),
    identity,
    identityPassword: given('ssl.keystore.password'),
    key,
    keyPassword: given('ssl.key.password'),
    verifiesHostName: check === 'https',
    minVersion: given('ssl.enabled.protocols')?.value.trim() === 'TLSv1.3' ? 'TLSv1.3' : 'TLSv1.2',
  }
}
