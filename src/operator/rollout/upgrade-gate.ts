import type { JobStatus } from '../../spec/status.ts'

/** How long a job that was not ready before its upgrade may hold its place. */
const MAX_HOLD_MS = 300_000

type Health = Pick<JobStatus, 'phase' | 'conditions'>

interface Entry {
  specHash: string
  wasReady: boolean
  timer?: NodeJS.Timeout
}

const isReady = (status?: Health) =>
  status?.conditions?.some(({ type, status }) => type === 'Ready' && status === 'True')

/**
 * Lets a new operator restart only a few jobs at a time. The others wait in line, and are woken in turn.
 * A job that the upgrade has broken keeps its place, which halts the upgrade.
 */
export class UpgradeGate {
  readonly #places: number
  readonly #wake: (key: string) => void
  readonly #holders = new Map<string, Entry>()
  readonly #line = new Map<string, Entry>()

  constructor(places: number, wake: (key: string) => void) {
    this.#places = places
    this.#wake = wake
  }

  get waiting(): number {
    return this.#line.size
  }

  enter(key: string, specHash: string, status: Health | undefined): boolean {
    if (this.#holders.has(key)) return true
    this.#line.set(key, { specHash, wasReady: isReady(status) ?? false })
    if (this.#holders.size < this.#places) this.#admit(key)
    return this.#holders.has(key)
  }

  /** Frees a job's place once its upgrade is over or its spec has changed. Call it only for a job that is not in line. */
  review(key: string, specHash: string, status: Health): void {
    const entry = this.#holders.get(key)
    const isOver = entry?.wasReady ? isReady(status) : status.phase !== 'Pending'
    if (isOver || entry?.specHash !== specHash) this.leave(key)
  }

  leave(key: string): void {
    this.#line.delete(key)
    clearTimeout(this.#holders.get(key)?.timer)
    if (!this.#holders.delete(key)) return
    const [next] = this.#line.keys()
    if (next === undefined) return
    this.#admit(next)
    this.#wake(next)
  }

  #admit(key: string): void {
    const entry = this.#line.get(key)!
    this.#line.delete(key)
    const timer = entry.wasReady ? undefined : setTimeout(() => this.leave(key), MAX_HOLD_MS).unref()
    this.#holders.set(key, { ...entry, timer })
  }
}
