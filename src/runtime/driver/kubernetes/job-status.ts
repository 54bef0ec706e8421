import { messageOf } from '../../../common/errors.ts'
import { hashOf } from '../../../common/hash.ts'
import type { Logger } from '../../../common/log.ts'
import { pause, timestamp } from '../../../common/time.ts'
import { TokenBucket } from '../../../common/token-bucket.ts'
import type { KubeClient } from '../../../kubernetes/client.ts'
import { isApiError } from '../../../kubernetes/errors.ts'
import { JOBS, type LiveJob, type ObjectName } from '../../../kubernetes/resources.ts'
import type { JobProgress } from '../../../spec/status.ts'
import type { PodSuccession } from './succession.ts'

/** The least time between two writes, however fast the state changes. */
const STEP_MS = 250
/** How often counters are written, and a failed write is tried again. */
const COUNTERS_MS = 5000
/** How often an unchanged report is read back: a driver that was stopping may have written over it. */
const VERIFY_MS = 15_000
/** Tries of one write while the operator keeps changing the job. */
const MAX_TRIES = 3

/** Deleting the checkpoint is one way out of these failures, after which an empty store is what was asked for. */
const ADVISE_DELETION = [
  'CheckpointMissing',
  'CheckpointOfAnotherJob',
  'CheckpointUnreadable',
  'StateLost',
  'StateStoreChanged',
]

type Standing = Pick<PodSuccession, 'hasClaimed' | 'isStopping' | 'mayReport'>

/** Writes a driver's progress into the status of its KafkaStreamJob. */
export class JobStatusReporter {
  readonly #client: KubeClient
  readonly #job: ObjectName
  readonly #standing: Standing
  readonly #pod: string
  readonly #log: Logger
  readonly #closing = new AbortController()
  readonly #loop: Promise<void>
  /**
   * Each change that is written at once costs a token, so a state that flaps is soon written no faster than the
   * counters.
   */
  readonly #news = new TokenBucket(20, COUNTERS_MS)
  #secretsChangedAt: string | undefined
  #latest: JobProgress | undefined
  #last: { progress: JobProgress; at: number; stored: boolean } | undefined

  constructor(client: KubeClient, { namespace, name }: ObjectName, pod: string, standing: Standing, log: Logger) {
    this.#pod = pod
    this.#client = client
    this.#job = { namespace, name }
    this.#standing = standing
    this.#log = log
    this.#loop = this.#run()
  }

  /** Only the latest report is kept, so this may be called at any rate. */
  report(progress: JobProgress): void {
    // Before the claim, the status may be that of the previous driver, which this one is waiting for.
    if (!this.#standing.hasClaimed && progress.state === 'Starting') return
    this.#latest = { ...progress, pod: this.#pod, secretsChangedAt: this.#secretsChangedAt }
  }

  noteSecretChange(): void {
    this.#secretsChangedAt = timestamp(Date.now())
    if (this.#latest) this.report(this.#latest)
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
      (['state', 'reason', 'executors', 'reset', 'jobId', 'secretsChangedAt'] as const).some(
        (field) => progress[field] !== before[field],
      ) ||
      progress.savepoints?.at(-1)?.url !== before.savepoints?.at(-1)?.url ||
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
  async #store(own: JobProgress): Promise<boolean> {
    const job = await this.#client.get<LiveJob>(JOBS, this.#job, 'status')
    if (job === undefined || !(await this.#standing.mayReport(job.status))) return false
    const before = job.status?.progress
    const mayBeDeleted =
      own.state === 'Failed' && ADVISE_DELETION.includes(own.reason ?? '') && !this.#standing.isStopping
    const progress = { ...own, jobId: mayBeDeleted ? undefined : (own.jobId ?? before?.jobId) }
    if (hashOf(before ?? null) === hashOf(progress)) return true
    const metadata = { ...this.#job, resourceVersion: job.metadata.resourceVersion }
    await this.#client.apply(JOBS, { metadata, status: { progress } }, { subresource: 'status', force: true })
    return true
  }
}
