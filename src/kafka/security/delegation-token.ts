import type { KafkaCluster } from '../cluster.ts'
import { brokerError, ErrorCode } from '../errors.ts'
import { CreateDelegationToken, ExpireDelegationToken, RenewDelegationToken } from '../protocol/security-apis.ts'

/** What a login with it needs. */
export interface TokenLogin {
  id: string
  hmac: string
}

const GONE: number[] = [ErrorCode.DELEGATION_TOKEN_NOT_FOUND, ErrorCode.DELEGATION_TOKEN_EXPIRED]
/** So that a token that someone has revoked is noticed. */
const MAX_WAIT_MS = 60_000
const SUBJECT = 'a delegation token'

/** Keeps one valid token: renews it, and obtains the next once half of its whole life is over. */
export class DelegationToken {
  login: TokenLogin | undefined
  readonly #cluster: KafkaCluster
  /** The broker's time, so that this machine's clock does not matter. */
  #brokerNow = () => 0
  #replaceAt = 0

  constructor(cluster: KafkaCluster) {
    this.#cluster = cluster
  }

  /** Returns how long it can be left alone. */
  async refresh(): Promise<number> {
    const expiresAt = (this.#brokerNow() < this.#replaceAt && (await this.#renew())) || (await this.#create())
    const now = this.#brokerNow()
    return Math.max(Math.min((expiresAt - now) / 3, this.#replaceAt - now, MAX_WAIT_MS), 100)
  }

  async expire(): Promise<void> {
    if (this.login)
      await this.#cluster.sendToAny(ExpireDelegationToken, { hmac: Buffer.from(this.login.hmac, 'base64') })
  }

  async #renew(): Promise<number | undefined> {
    const hmac = Buffer.from(this.login!.hmac, 'base64')
    const { errorCode, expiresAt } = await this.#cluster.sendToAny(RenewDelegationToken, { hmac })
    if (errorCode !== 0 && !GONE.includes(errorCode)) throw brokerError(errorCode, SUBJECT)
    return errorCode === 0 ? expiresAt : undefined
  }

  /** The one before is left to expire, since executors may be logging in with it. */
  async #create(): Promise<number> {
    const sentAt = performance.now()
    const { errorCode, id, hmac, issuedAt, expiresAt, endsAt } = await this.#cluster.sendToAny(
      CreateDelegationToken,
      {},
    )
    if (errorCode !== 0) throw brokerError(errorCode, SUBJECT)
    this.login = { id, hmac: hmac.toString('base64') }
    this.#brokerNow = () => issuedAt + performance.now() - sentAt
    this.#replaceAt = (issuedAt + endsAt) / 2
    return expiresAt
  }
}
