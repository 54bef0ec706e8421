import { connect as connectPlain, type Socket, type TcpNetConnectOpts } from 'node:net'
import { type Address, formatAddress } from '../../common/address.ts'
import { MillraceError, messageOf } from '../../common/errors.ts'
import type { Login, Security } from '../../common/security.ts'
import { settlesWithin } from '../../common/time.ts'
import { securityError } from './errors.ts'
import { AwsLogin, mskIam, mskToken } from './sasl/aws.ts'
import type { Exchange } from './sasl/exchange.ts'
import { kerberos } from './sasl/kerberos.ts'
import { type BearerToken, bearer, noToken, TokenCache, tokenFromEndpoint, tokenInFile } from './sasl/oauth.ts'
import { plain, scram } from './sasl/password.ts'
import type { TlsContexts } from './tls.ts'

export interface CredentialSource {
  /** Called for each connection and each login, so that what has been rotated is picked up. */
  read(): Security
  /** The job module's own source of OAuth tokens. */
  tokenFromModule(): Promise<string>
}

/** How one socket is opened. */
export interface Dialer {
  connect(options: TcpNetConnectOpts): Socket
  /** Names the cause of a socket's error, where TLS tells it. */
  explain(error: unknown): MillraceError | undefined
}

export interface PreparedLogin {
  mechanism: string
  setting: string
  exchange: Exchange
  /** Takes its secrets out of what a broker has said. */
  redact(text: string): string
  onRefused(): void
}

export const PLAINTEXT: Dialer = { connect: connectPlain, explain: () => undefined }

const MAX_WAIT_MS = 20_000

/** One client's certificates and login. */
export class Credentials {
  readonly #source: CredentialSource
  readonly #tokens = new TokenCache()
  readonly #aws = new AwsLogin()
  #contexts: TlsContexts | undefined

  constructor(source: CredentialSource) {
    this.#source = source
  }

  async dialerFor(address: Address): Promise<Dialer> {
    const { tls } = this.#read()
    if (tls === undefined) return PLAINTEXT
    const { connect, explainTlsFailure, TlsContexts } = await import('./tls.ts')
    const secure = await (this.#contexts ??= new TlsContexts()).optionsFor(address.host, tls)
    return {
      connect: (options) =>
        connect({ ...options, ...secure })
          .setNoDelay(true)
          .setKeepAlive(true, options.keepAliveInitialDelay),
      explain: (error) => explainTlsFailure(error, formatAddress(address), tls),
    }
  }

  /** Undefined without SASL. */
  async loginFor({ host }: Address): Promise<PreparedLogin | undefined> {
    const { login } = this.#read()
    if (login === undefined) return undefined
    const { mechanism, setting } = login
    const preparing = this.#prepare(login, host)
    if (!(await settlesWithin(preparing, MAX_WAIT_MS)))
      throw noToken(`No credential for ${mechanism} came within ${MAX_WAIT_MS / 1000} s. Check ${setting}.`)
    const { exchange, secret } = await preparing
    const redact = (text: string) => (secret ? text.replaceAll(secret, '[hidden]') : text)
    return { mechanism, setting, exchange, redact, onRefused: () => this.#tokens.forget() }
  }

  async #prepare(login: Login, host: string): Promise<{ exchange: Exchange; secret?: string }> {
    switch (login.mechanism) {
      case 'OAUTHBEARER': {
        const token = await this.#tokens.get(JSON.stringify(login.token), () => this.#obtain(login, host))
        return { exchange: bearer(token, login.extensions), secret: token }
      }
      case 'AWS_MSK_IAM': {
        const credentials = await this.#aws.credentials(login.aws, host)
        return { exchange: mskIam(host, credentials), secret: credentials.sessionToken }
      }
      case 'GSSAPI':
        return { exchange: await kerberos(login, host, login.setting) }
      default:
        return { exchange: login.mechanism === 'PLAIN' ? plain(login) : scram(login), secret: login.password }
    }
  }

  async #obtain({ token, setting }: Extract<Login, { mechanism: 'OAUTHBEARER' }>, host: string): Promise<BearerToken> {
    switch (token.kind) {
      case 'endpoint':
        return tokenFromEndpoint(token, setting)
      case 'file':
        return tokenInFile(token.path, setting)
      case 'aws':
        return mskToken(host, await this.#aws.credentials(token.aws, host))
      case 'module':
        return { value: await this.#source.tokenFromModule() }
    }
  }

  /** It was sound at the start, so a fault now is in a file that is being replaced. */
  #read(): Security {
    try {
      return this.#source.read()
    } catch (error) {
      throw error instanceof MillraceError && error.retriable
        ? error
        : securityError('CredentialsUnusable', messageOf(error))
    }
  }
}
