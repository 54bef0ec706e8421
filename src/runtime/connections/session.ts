import { MillraceError, messageOf } from '../../common/errors.ts'
import { settlesWithin } from '../../common/time.ts'

interface SessionOptions<Client> {
  /** For messages, such as `The Postgres connection "db"`. */
  label: string
  /** Called for each connection, so that it finds secrets that have been rotated. It connects with `connectWithin`. */
  open(): Promise<Client>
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
    const current = (this.#current ??= this.#options.open())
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
}

class NoAnswer extends Error {}

/** Destroys a client that does not connect in time, or at all. */
export async function connectWithin(
  connecting: Promise<unknown>,
  destroy: () => unknown,
  timeoutMs = CONNECT_TIMEOUT_MS,
): Promise<void> {
  try {
    await within(connecting, timeoutMs)
  } catch (error) {
    Promise.resolve()
      .then(destroy)
      .catch(() => {})
    throw error
  }
}

/** Tries `second` if the server refuses `first`. If both fail, either reason may be the one that matters. */
export async function eitherWay<Client>(
  first: () => Promise<Client>,
  second: () => Promise<Client>,
  secondName: string,
  isRefusal: (error: unknown) => boolean = () => true,
): Promise<Client> {
  try {
    return await first()
  } catch (error) {
    if (error instanceof NoAnswer || !isRefusal(error)) throw error
    return second().catch((other: unknown) => {
      if (messageOf(other) === messageOf(error)) throw error
      throw new Error(`${messageOf(error).replace(/\.$/, '')}; and ${secondName}: ${messageOf(other)}`)
    })
  }
}

async function within<Result>(work: Promise<Result>, timeoutMs: number): Promise<Result> {
  if (timeoutMs === Infinity || (await settlesWithin(work, timeoutMs))) return work
  throw new NoAnswer(`no answer within ${timeoutMs} ms`)
}
