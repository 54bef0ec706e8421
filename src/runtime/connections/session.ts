import { MillraceError, messageOf } from '../../common/errors.ts'
import { settlesWithin } from '../../common/time.ts'

export interface SessionOptions<Client> {
  /** For messages, such as `Postgres connection "db"`. */
  label: string
  create(): Promise<Client>
  connect(client: Client): Promise<unknown>
  destroy(client: Client): unknown
  /** Whether an error is the server's answer to one call, after which the connection is still good. */
  isAnswer(error: unknown): boolean
}

const CONNECT_TIMEOUT_MS = 5000

/** A client that connects when it is needed, and is replaced after any fault. Libraries' own retries would hide outages. */
export class Session<Client> {
  readonly #options: SessionOptions<Client>
  #current: Promise<Client> | undefined

  constructor(options: SessionOptions<Client>) {
    this.#options = options
  }

  /** Faults of the connection come as retriable errors, and the server's answers as they are. */
  async use<Result>(call: (client: Client) => Promise<Result>, timeoutMs = CONNECT_TIMEOUT_MS): Promise<Result> {
    const current = (this.#current ??= this.#connect())
    let client: Client | undefined
    try {
      client = await current
      return await within(call(client), timeoutMs)
    } catch (error) {
      if (client !== undefined && this.#options.isAnswer(error)) throw error
      if (this.#current === current) this.close()
      const message = `${this.#options.label} does not work: ${messageOf(error).replace(/\.$/, '')}. Check its address and login, and that it is up.`
      throw new MillraceError('ConnectionFailed', message, { cause: error, retriable: true })
    }
  }

  close(): void {
    this.#current?.then((client) => this.#options.destroy(client)).catch(() => {})
    this.#current = undefined
  }

  async #connect(): Promise<Client> {
    const client = await this.#options.create()
    try {
      await within(this.#options.connect(client), CONNECT_TIMEOUT_MS)
      return client
    } catch (error) {
      Promise.resolve()
        .then(() => this.#options.destroy(client))
        .catch(() => {})
      throw error
    }
  }
}

async function within<Result>(work: Promise<Result>, timeoutMs: number): Promise<Result> {
  if (timeoutMs === Infinity || (await settlesWithin(work, timeoutMs))) return work
  throw new Error(`no answer within ${timeoutMs} ms`)
}
