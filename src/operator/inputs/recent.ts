/** Answers that are shared for a while, so that many jobs and many passes cost one request. Failures are kept too. */
export class Recent<Value> {
  readonly #maxAgeMs: number
  readonly #maxEntries: number
  readonly #entries = new Map<string, { at: number; value: Promise<Value> }>()

  constructor(maxAgeMs: number, maxEntries: number) {
    this.#maxAgeMs = maxAgeMs
    this.#maxEntries = maxEntries
  }

  get(key: string, ask: () => Promise<Value>): Promise<Value> {
    const now = performance.now()
    // The oldest come first.
    for (const [old, { at }] of this.#entries) {
      if (now - at < this.#maxAgeMs && this.#entries.size <= this.#maxEntries) break
      this.#entries.delete(old)
    }
    if (!this.#entries.has(key)) this.#entries.set(key, { at: now, value: ask() })
    return this.#entries.get(key)!.value
  }
}
