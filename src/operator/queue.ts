import { backoff } from '../common/time.ts'
import { TokenBucket } from '../common/token-bucket.ts'

/** What a pass asks for when it ends. One that throws is retried with backoff. */
export type Next = { kind: 'forget' } | { kind: 'revisit'; afterMs: number }

interface QueueOptions {
  concurrency: number
  firstRetryMs: number
  maxRetryMs: number
  /** One key gets this many passes at once, and then one for each `refillMs`. That also bounds its writes. */
  burst: number
  refillMs: number
  work: (key: string) => Promise<Next>
  onError: (key: string, error: unknown) => void
}

/** Runs `work` for keys in the order they came, never twice at once for one key. It holds each key at most once. */
export class WorkQueue {
  readonly #options: QueueOptions
  readonly #waiting = new Set<string>()
  readonly #running = new Map<string, Promise<void>>()
  readonly #timers = new Map<string, NodeJS.Timeout>()
  readonly #failures = new Map<string, number>()
  readonly #allowances = new Map<string, TokenBucket>()
  #state: 'new' | 'started' | 'stopped' = 'new'

  constructor(options: QueueOptions) {
    this.#options = options
  }

  get depth(): number {
    return this.#waiting.size
  }

  /** Asks for a pass as soon as possible, also during a backoff: what changed may be the cure. */
  add(key: string): void {
    clearTimeout(this.#timers.get(key))
    this.#timers.delete(key)
    this.#waiting.add(key)
    this.#dispatch()
  }

  start(): void {
    if (this.#state === 'new') this.#state = 'started'
    this.#dispatch()
  }

  /** Drops what waits, and resolves when the running passes have ended. */
  async stop(): Promise<void> {
    this.#state = 'stopped'
    await Promise.all(this.#running.values())
    for (const timer of this.#timers.values()) clearTimeout(timer)
  }

  #dispatch(): void {
    const { concurrency, burst, refillMs } = this.#options
    for (const key of this.#waiting) {
      if (this.#state !== 'started' || this.#running.size >= concurrency) return
      if (this.#running.has(key)) continue
      // Keys that fail may do so slowly, and get only half of the places.
      const retrying = () =>
        this.#running
          .keys()
          .filter((other) => this.#failures.has(other))
          .toArray().length
      if (this.#failures.has(key) && retrying() >= concurrency / 2) continue
      this.#waiting.delete(key)
      const allowance = this.#allowances.get(key) ?? new TokenBucket(burst, refillMs)
      this.#allowances.set(key, allowance)
      if (!allowance.take()) {
        this.#addLater(key, allowance.waitMs)
        continue
      }
      // The pass starts a moment later, so that it counts as running if it adds keys itself.
      const pass = Promise.resolve(key).then((next) => this.#run(next))
      this.#running.set(key, pass)
    }
  }

  async #run(key: string): Promise<void> {
    const next = await this.#attempt(key)
    this.#running.delete(key)
    if (next.kind === 'forget') this.#allowances.delete(key)
    else if (!this.#waiting.has(key)) this.#addLater(key, next.afterMs)
    this.#dispatch()
  }

  #addLater(key: string, afterMs: number): void {
    this.#timers.set(
      key,
      setTimeout(() => this.add(key), Math.ceil(afterMs)),
    )
  }

  async #attempt(key: string): Promise<Next> {
    const { work, onError, firstRetryMs, maxRetryMs } = this.#options
    try {
      const next = await work(key)
      this.#failures.delete(key)
      return next
    } catch (error) {
      const failures = (this.#failures.get(key) ?? 0) + 1
      this.#failures.set(key, failures)
      onError(key, error)
      return { kind: 'revisit', afterMs: backoff(failures, firstRetryMs, maxRetryMs) }
    }
  }
}
