import type { MillraceError } from '../../../common/errors.ts'
import { retryUntilStopped } from '../../../common/retry.ts'
import { backoff, pause } from '../../../common/time.ts'
import { DelegationToken } from '../../../kafka/security/delegation-token.ts'
import type { JobSettings } from '../../../spec/settings.ts'
import { type KafkaClients, kafkasOf, type Tokens } from '../../connections/kafka.ts'

interface DelegationOptions {
  onTokens(tokens: Tokens): void
  /** `blocks` is true while executors have no token at all. */
  onProblem(problem: MillraceError | undefined, blocks: boolean): void
}

/** Keeps a delegation token for each client that asks for one, and hands them to the executors. */
export class Delegation {
  readonly #tokens = new Map<string, DelegationToken>()
  readonly #options: DelegationOptions
  readonly #ready = Promise.withResolvers<void>()

  constructor(settings: JobSettings, clients: KafkaClients, options: DelegationOptions) {
    this.#options = options
    for (const kafka of kafkasOf(settings)) {
      const id = kafka.security?.delegation?.id
      if (id !== undefined && !this.#tokens.has(id)) this.#tokens.set(id, new DelegationToken(clients.for(kafka)))
    }
    if (this.#tokens.size === 0) this.#ready.resolve()
  }

  /** Resolves once there is a token for each. */
  get ready(): Promise<void> {
    return this.#ready.promise
  }

  /** Ends at `ended`, or with a fault that will not pass. */
  async keep(ended: AbortSignal): Promise<void> {
    await Promise.all(Array.from(this.#tokens.values(), (token) => this.#keep(token, ended)))
  }

  /** Expires the tokens, which would otherwise outlive the job by a day. A token that cannot be expired is reported. */
  async expire(): Promise<void> {
    const report = (problem: MillraceError) => this.#options.onProblem(problem, false)
    await Promise.all(Array.from(this.#tokens.values(), (token) => token.expire().catch(report)))
  }

  async #keep(token: DelegationToken, ended: AbortSignal): Promise<void> {
    const refresh = async (failures: number) => {
      const before = token.login
      const waitMs = await token.refresh()
      if (token.login !== before) this.#handOut()
      if (failures > 0) this.#options.onProblem(undefined, false)
      await pause(waitMs, ended)
    }
    const onFailure = (error: unknown) =>
      ended.aborted || this.#options.onProblem(error as MillraceError, token.login === undefined)
    const policy = { signal: ended, onFailure, delayMs: (failures: number) => backoff(failures, 200, 3000) }
    while (await retryUntilStopped(refresh, policy));
  }

  #handOut(): void {
    const tokens = [...this.#tokens].flatMap(([id, { login }]): Tokens => (login ? [[id, login]] : []))
    this.#options.onTokens(tokens)
    if (tokens.length === this.#tokens.size) this.#ready.resolve()
  }
}
