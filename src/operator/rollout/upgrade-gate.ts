/** A job that does not come up again holds its place no longer than this. */
const MAX_HOLD_MS = 300_000

/** Lets a new operator restart only a few jobs at a time. The others wait in line, and are woken in turn. */
export class UpgradeGate {
  readonly #places: number
  readonly #wake: (key: string) => void
  readonly #holders = new Map<string, NodeJS.Timeout>()
  readonly #line = new Set<string>()

  constructor(places: number, wake: (key: string) => void) {
    this.#places = places
    this.#wake = wake
  }

  get waiting(): number {
    return this.#line.size
  }

  enter(key: string): boolean {
    if (this.#holders.has(key)) return true
    this.#line.add(key)
    if (this.#holders.size < this.#places) this.#admit(key)
    return this.#holders.has(key)
  }

  leave(key: string): void {
    this.#line.delete(key)
    clearTimeout(this.#holders.get(key))
    if (!this.#holders.delete(key)) return
    const [next] = this.#line
    if (next === undefined) return
    this.#admit(next)
    this.#wake(next)
  }

  #admit(key: string): void {
    this.#line.delete(key)
    this.#holders.set(key, setTimeout(() => this.leave(key), MAX_HOLD_MS).unref())
  }
}
