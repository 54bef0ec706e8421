import { messageOf } from '../common/errors.ts'
import type { Logger } from '../common/log.ts'
import { pause } from '../common/time.ts'
import type { KubeClient } from './client.ts'
import { isApiError } from './errors.ts'
import { LEASES, type LiveObject, type ObjectName } from './resources.ts'

const DURATION_SECONDS = 15
/** A leader stops this long after its last renewal was sent, which is well before another may start. */
const VALID_MS = 10_000
const RETRY_MS = 2000

interface LiveLease extends LiveObject {
  spec?: { holderIdentity?: string; leaseDurationSeconds?: number; acquireTime?: string; leaseTransitions?: number }
}

interface ElectionOptions {
  lease: ObjectName
  identity: string
  log: Logger
  /** Called whenever a term begins, also after one that only lapsed. */
  onElected(): void
}

/** Elects one of several replicas. Expiry is judged by each one's own clock, so clocks need not agree. */
export class Election {
  readonly #client: KubeClient
  readonly #options: ElectionOptions
  #validUntil = 0
  #seen = { version: '', at: 0 }

  constructor(client: KubeClient, options: ElectionOptions) {
    this.#client = client
    this.#options = options
  }

  get isLeader(): boolean {
    return performance.now() < this.#validUntil
  }

  async run(stop: AbortSignal): Promise<void> {
    for (; !stop.aborted; await pause(RETRY_MS, stop)) {
      try {
        await this.#campaign()
      } catch (error) {
        if (!isApiError(error, 'ApiConflict')) this.#options.log.warn(`${messageOf(error)}. Trying again.`)
      }
    }
  }

  /** Lets another replica take over at once. Call it when this one's work has ended. */
  async resign(): Promise<void> {
    const { lease, identity, log } = this.#options
    this.#validUntil = 0
    try {
      const live = await this.#client.get<LiveLease>(LEASES, lease)
      if (live?.spec?.holderIdentity !== identity) return
      await this.#client.update(LEASES, { metadata: live.metadata, spec: { ...live.spec, holderIdentity: '' } })
    } catch (error) {
      log.warn(`The lease was not released, and will expire. ${messageOf(error)}`)
    }
  }

  async #campaign(): Promise<void> {
    const { lease, identity } = this.#options
    const startedAt = performance.now()
    const live = await this.#client.get<LiveLease>(LEASES, lease)
    const { holderIdentity: holder, leaseDurationSeconds = DURATION_SECONDS, leaseTransitions = 0 } = live?.spec ?? {}
    if (live && holder && holder !== identity) {
      const { resourceVersion: version } = live.metadata
      this.#validUntil = 0
      if (version !== this.#seen.version) this.#seen = { version, at: performance.now() }
      if (performance.now() - this.#seen.at < leaseDurationSeconds * 1000) return
    }
    // A Lease's times must have six decimals.
    const now = new Date().toISOString().replace('Z', '000Z')
    const term = holder === identity ? {} : { acquireTime: now, leaseTransitions: live ? leaseTransitions + 1 : 0 }
    const spec = {
      ...live?.spec,
      ...term,
      holderIdentity: identity,
      leaseDurationSeconds: DURATION_SECONDS,
      renewTime: now,
    }
    if (live) await this.#client.update(LEASES, { metadata: live.metadata, spec })
    else await this.#client.create(LEASES, { metadata: lease, spec })
    const wasLeader = this.isLeader
    this.#validUntil = startedAt + VALID_MS
    if (!wasLeader && this.isLeader) this.#options.onElected()
  }
}
