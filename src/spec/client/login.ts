import { fileURLToPath } from 'node:url'
import type { AwsSettings, Login, TokenSource } from '../../common/security.ts'
import { InvalidJaas, parseJaas } from './jaas.ts'
import { hasReference, isReference, type Resolver } from './references.ts'
import { type Origin, type Setting, SettingError, type Settings } from './setting.ts'

export const MECHANISMS = ['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512', 'OAUTHBEARER', 'AWS_MSK_IAM', 'GSSAPI'] as const

type Mechanism = (typeof MECHANISMS)[number]

const MODULES = new Map<string, Mechanism[]>([
  ['PlainLoginModule', ['PLAIN']],
  ['ScramLoginModule', ['SCRAM-SHA-512', 'SCRAM-SHA-256']],
  ['OAuthBearerLoginModule', ['OAUTHBEARER']],
  ['IAMLoginModule', ['AWS_MSK_IAM']],
  ['Krb5LoginModule', ['GSSAPI']],
])

const layerOf = (setting: Setting | undefined) => setting?.layer ?? -1

/** The `sasl.` properties and the JAAS line's options, as one. */
class Options {
  readonly module: string | undefined
  readonly jaas: Setting | undefined
  readonly #settings: Settings
  readonly #resolver: Resolver
  readonly #options: Map<string, string>
  readonly #isResolved: boolean

  constructor(settings: Settings, resolver: Resolver) {
    this.#settings = settings
    this.#resolver = resolver
    const jaas = (this.jaas = settings.get('sasl.jaas.config'))
    // A line that is one reference is resolved before parsing. Any other is resolved after, so that a password may hold quotes.
    this.#isResolved = jaas !== undefined && isReference(jaas.value)
    try {
      const parsed = jaas && parseJaas(this.#isResolved ? resolver.text(jaas) : jaas.value)
      this.module = parsed?.module
      this.#options = parsed?.options ?? new Map<string, string>()
    } catch (error) {
      throw error instanceof InvalidJaas ? new SettingError(jaas!, error.message) : error
    }
  }

  get names(): string[] {
    return [...this.#options.keys()]
  }

  text(...names: string[]): string | undefined {
    const setting = this.find(...names)
    if (setting === undefined) return undefined
    return this.#isResolved && setting.label === this.jaas?.label ? setting.value : this.#resolver.text(setting)
  }

  path(...names: string[]): string | undefined {
    const setting = this.find(...names)
    return setting && this.#resolver.path(setting)
  }

  /**
   * Of these properties and options, the one from the latest layer, and within that the first. A source's own JAAS
   * line thus keeps its own token endpoint, though the job's property says the same by another name.
   */
  find(...names: string[]): Setting | undefined {
    let found: Setting | undefined
    for (const name of names) {
      const option = this.#options.get(name)
      const setting = name.startsWith('sasl.') ? this.#settings.get(name) : option && { ...this.jaas!, value: option }
      if (setting && !(found && layerOf(found) >= layerOf(setting))) found = setting
    }
    return found
  }

  /** As Java reads a boolean. */
  flag(name: string): boolean {
    const text = this.text(name)?.trim().toLowerCase() ?? 'false'
    if (text === 'true' || text === 'false' || hasReference(text)) return text === 'true'
    throw new SettingError(this.find(name)!, 'must be true or false.')
  }
}

/** `protocol` is the setting that asks for SASL. */
export function loginOf(settings: Settings, resolver: Resolver, protocol: Origin): Login {
  const options = new Options(settings, resolver)
  const mechanism = mechanismOf(options, protocol)
  const origin = options.jaas ?? options.find('sasl.mechanism') ?? protocol
  switch (mechanism) {
    case 'OAUTHBEARER': {
      const setting = (options.find('sasl.oauthbearer.token.endpoint.url') ?? origin).label
      return { mechanism, setting, token: tokenSourceOf(options, origin), extensions: extensionsOf(options, origin) }
    }
    case 'AWS_MSK_IAM':
      return { mechanism, setting: "the pod's AWS role and its IAM policy", aws: awsOf(options) }
    case 'GSSAPI': {
      const serviceName = options.text('sasl.kerberos.service.name', 'serviceName') ?? 'kafka'
      const principal = options.text('sasl.kerberos.principal', 'principal')
      const setting = `${(options.find('sasl.kerberos.keytab') ?? origin).label}, the principal and sasl.kerberos.service.name`
      return { mechanism, setting, serviceName, principal, keytab: options.path('sasl.kerberos.keytab', 'keyTab') }
    }
    default: {
      const [username, password] = [
        options.text('sasl.username', 'username'),
        options.text('sasl.password', 'password'),
      ]
      if (!username || !password)
        throw new SettingError(
          origin,
          `needs a ${username ? 'password' : 'username'} for ${mechanism}, in sasl.jaas.config or in kafka.sasl.`,
        )
      const setting = options.find('sasl.password', 'password')!.label
      return { mechanism, setting, username, password, isToken: options.text('tokenauth') === 'true' }
    }
  }
}

function mechanismOf(options: Options, protocol: Origin): Mechanism {
  const given = options.find('sasl.mechanism')
  const fitting = MODULES.get(options.module ?? '')
  if (options.jaas && fitting === undefined)
    throw new SettingError(options.jaas, `names a login module that is not one of ${[...MODULES.keys()].join(', ')}.`)
  if (given === undefined) {
    if (fitting?.length === 1) return fitting[0]!
    throw new SettingError(
      options.jaas ?? protocol,
      `needs sasl.mechanism: one of ${(fitting ?? MECHANISMS).join(', ')}.`,
    )
  }
  const mechanism = MECHANISMS.find((known) => known === options.text('sasl.mechanism')?.trim().toUpperCase())
  if (mechanism === undefined) throw new SettingError(given, `must be one of ${MECHANISMS.join(', ')}.`)
  if (fitting?.includes(mechanism) === false)
    throw new SettingError(
      given,
      `is ${mechanism}, and the login module of sasl.jaas.config is for ${fitting.join(' or ')}.`,
    )
  return mechanism
}

/** The options with `oauth.` before them are those of Strimzi's login handler. */
function tokenSourceOf(options: Options, origin: Origin): TokenSource {
  const names = ['sasl.oauthbearer.token.endpoint.url', 'oauth.token.endpoint.uri']
  const [handler, tokenFile] = ['sasl.login.callback.handler.class', 'oauth.access.token.location']
  // These are three ways to get a token, so the way of a later layer voids the others.
  const counts = (name: string) => layerOf(options.find(name)) >= layerOf(options.find(tokenFile, ...names))
  if (counts(handler) && options.text(handler)?.endsWith('IAMOAuthBearerLoginCallbackHandler'))
    return { kind: 'aws', aws: awsOf(options) }
  const file = counts(tokenFile) ? options.path(tokenFile) : undefined
  if (file !== undefined) return { kind: 'file', path: file }
  const clientId = options.text('sasl.oauthbearer.client.id', 'clientId', 'oauth.client.id')
  const clientSecret = options.text('sasl.oauthbearer.client.secret', 'clientSecret', 'oauth.client.secret')
  const endpoint = options.find(...names)
  if (endpoint === undefined && clientId === undefined) return { kind: 'module' }
  const url = URL.parse(options.text(...names) ?? '')
  if (url?.protocol === 'file:' && url.host === '') return { kind: 'file', path: fileURLToPath(url) }
  if (!url || !['https:', 'http:'].includes(url.protocol) || url.username + url.password !== '')
    throw new SettingError(endpoint ?? origin, `needs an https, http or file URL, without a login, as ${names[0]}.`)
  if (!clientId || !clientSecret) throw new SettingError(endpoint!, 'needs a client id and a client secret.')
  const scope = options.text('sasl.oauthbearer.scope', 'scope', 'oauth.scope')
  const [encodesLogin, audience] = [options.flag('sasl.oauthbearer.header.urlencode'), options.text('oauth.audience')]
  return { kind: 'endpoint', url: url.href, clientId, clientSecret, encodesLogin, scope, audience }
}

function extensionsOf(options: Options, origin: Origin): [string, string][] {
  const listed = options.text('sasl.oauthbearer.extensions')?.split(',') ?? []
  const ofLine = options.names.flatMap((name) =>
    name.startsWith('extension_') ? [[name.slice(10), options.text(name)]] : [],
  )
  const ofProperty = listed.map((entry) => entry.trim().split(/=(.*)/))
  const isLineLater = layerOf(options.jaas) > layerOf(options.find('sasl.oauthbearer.extensions'))
  const inOrder = isLineLater ? [...ofProperty, ...ofLine] : [...ofLine, ...ofProperty]
  return Array.from(new Map(inOrder.map(([name = '', value = '']) => [name, value])), ([name, value]) => {
    if (/^[A-Za-z]+$/.test(name) && name !== 'auth' && /^[ -~]+$/.test(value)) return [name, value]
    throw new SettingError(
      origin,
      'has a SASL extension whose name is not all letters, or whose value is not plain text.',
    )
  })
}

function awsOf(options: Options): AwsSettings {
  return {
    profile: options.text('awsProfileName'),
    roleArn: options.text('awsRoleArn'),
    roleSessionName: options.text('awsRoleSessionName'),
    externalId: options.text('awsRoleExternalId'),
    stsRegion: options.text('awsStsRegion'),
  }
}
