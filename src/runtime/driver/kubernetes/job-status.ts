import { messageOf } from '../../../common/errors.ts'
import { hashOf } from '../../../common/hash.ts'
import type { Logger } from '../../../common/log.ts'
import { pause } from '../../../common/time.ts'
import { TokenBucket } from '../../../common/token-bucket.ts'
import type { KubeClient } from '../../../kubernetes/client.ts'
import { isApiError } from '../../../kubernetes/errors.ts'
import { JOBS, type LiveJob, type ObjectName } from '../../../kubernetes/resources.ts'
import type { JobProgress } from '../../../spec/status.ts'

/** The least time between two writes, however fast the state changes. */
const STEP_MS = 250
/** The longest wait for a predecessor that is stopping: its pod's grace period. */
const HANDOVER_MS = 60_000
/** How often counters are written, and a failed write is tried again. */
const COUNTERS_MS = 5000
/** How often an unchanged report is read back: a driver that was stopping may have written over it. */
const VERIFY_MS = 15_000
/** Tries of one write while the operator keeps changing the job. */
const MAX_TRIES = 3

/** A driver's line to its KafkaStreamJob: it reports progress, and learns whether it belongs to the current rollout. */
export class JobStatusReporter {
  readonly #client: KubeClient
  readonly #job: ObjectName
  readonly #revision: string
  readonly #pod: string
  readonly #log: Logger
  readonly #closing = new AbortController()
  readonly #loop: Promise<void>
  readonly #startedAt = performance.now()
  /** A state that flaps is written no faster than the counters are, once these are used up. */
  readonly #news = new TokenBucket(20, COUNTERS_MS)
  #hasWaited = false
  #isAllowed = false
  #latest: JobProgress | undefined
  #last: { progress: JobProgress; at: number; stored: boolean } | undefined

  constructor(
    client: KubeClient,
    { namespace, name, revision }: ObjectName & { revision: string },
    pod: string,
    log: Logger,
  ) {
    this.#pod = pod
    this.#client = client
    this.#job = { namespace, name }
    this.#revision = revision
    this.#log = log
    this.#loop = this.#run()
  }

  /**
   * Whether this driver may claim the checkpoint: its revision is the one that should be running, and the driver before
   * is not still finishing a batch, as it is when its pod was deleted. Always asks the server, and may throw.
   */
  async mayClaim(): Promise<boolean> {
    const { revision: current, progress } = (await this.#read())?.status ?? {}
    const isHandingOver =
      progress?.state === 'Stopping' &&
      progress.revision === this.#revision &&
      progress.pod !== this.#pod &&
      performance.now() < this.#startedAt + HANDOVER_MS
    if (current === this.#revision) return (this.#isAllowed = !isHandingOver)
    if (!this.#hasWaited)
      this.#log.info({ revision: this.#revision, current }, "Waiting: this is not the job's revision")
    this.#hasWaited = true
    return false
  }

  /** Only the latest report is kept, so this may be called at any rate. */
  report(progress: JobProgress): void {
    // Until then the status may be the predecessor's, which this driver is waiting on.
    if (!this.#isAllowed && progress.state === 'Starting') return
    this.#latest = { ...progress, pod: this.#pod }
  }

  /** Writes what is still unwritten. Never rejects. */
  async close(): Promise<void> {
    this.#closing.abort()
    await this.#loop
    if (this.#latest && !this.#isStored(this.#latest)) await this.#send(this.#latest)
  }

  async #run(): Promise<void> {
    while (!this.#closing.signal.aborted) {
      if (this.#latest && this.#isDue(this.#latest)) await this.#send(this.#latest)
      await pause(STEP_MS, this.#closing.signal)
    }
  }

  #isStored(progress: JobProgress): boolean {
    return this.#last?.stored === true && hashOf(progress) === hashOf(this.#last.progress)
  }

  #isDue(progress: JobProgress): boolean {
    if (this.#last === undefined) return true
    const before = this.#last.progress
    const waitedMs = Date.now() - this.#last.at
    const isNews =
      (['state', 'reason', 'executors', 'reset'] as const).some((field) => progress[field] !== before[field]) ||
      // The operator acts on these two: a version has proved itself, and a job without executors has work.
      (progress.batches > 0 && before.batches === 0) ||
      (progress.executors === 0 && !progress.idleSince && Boolean(before.idleSince))
    if (isNews && this.#news.take()) return true
    return waitedMs >= (this.#isStored(progress) ? VERIFY_MS : COUNTERS_MS)
  }

  async #send(progress: JobProgress): Promise<void> {
    let stored = false
    for (let tries = 1; tries <= MAX_TRIES; tries++) {
      try {
        stored = await this.#store(progress)
        break
      } catch (error) {
        if (isApiError(error, 'ApiConflict')) continue
        this.#log.warn(`Could not write the job's status, which does not affect the job. ${messageOf(error)}`)
        break
      }
    }
    this.#last = { progress, at: Date.now(), stored }
  }

  /** The write names the version that was read, so it cannot land after the operator has moved to a new revision. */
  async #store(progress: JobProgress): Promise<boolean> {
    const job = await this.#read()
    if (job?.status?.revision !== this.#revision) return false
    if (hashOf(job.status.progress ?? null) === hashOf(progress)) return true
    const metadata = { ...this.#job, resourceVersion: job.metadata.resourceVersion }
    await this.#client.apply(JOBS, { metadata, status: { progress } }, { subresource: 'status', force: true })
    return true
  }

  #read(): Promise<LiveJob | undefined> {
    return this.#client.get<LiveJob>(JOBS, this.#job, 'status')
  }
}
