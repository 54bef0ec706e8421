import { HOOKS, type Listener } from '../../../api/listener.ts'
import { messageOf } from '../../../common/errors.ts'
import type { Logger } from '../../../common/log.ts'
import { settlesWithin } from '../../../common/time.ts'
import { TokenBucket } from '../../../common/token-bucket.ts'

const MAX_PENDING = 1000
const DRAIN_MS = 5000

/** The module's listener, kept from failing a batch or from piling up work without end. */
export class GuardedListener {
  readonly hooks: Listener = {}
  readonly #pending = new Set<Promise<unknown>>()
  readonly #warnings = new TokenBucket(5, 60_000)
  readonly #log: Logger

  constructor(listener: Listener | undefined, log: Logger) {
    this.#log = log
    for (const name of HOOKS) {
      if (listener?.[name])
        this.hooks[name] = (event: unknown) => this.#call(name, () => listener[name]!(event as never))
    }
  }

  /** Lets the hooks of the last batch finish. */
  async drain(): Promise<void> {
    await settlesWithin(Promise.all(this.#pending), DRAIN_MS)
  }

  #call(name: string, hook: () => unknown): void {
    const warn = (text: string) => this.#warnings.take() && this.#log.warn(`listener.${name} ${text}`)
    if (this.#pending.size >= MAX_PENDING)
      return void warn(`was not called: ${MAX_PENDING} earlier calls have not ended.`)
    const call = (async () => hook())()
      .catch((error: unknown) => warn(`failed: ${messageOf(error)}`))
      .finally(() => this.#pending.delete(call))
    this.#pending.add(call)
  }
}
