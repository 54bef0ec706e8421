import { once } from 'node:events'
import { MillraceError, messageOf } from '../../../common/errors.ts'
import type { Logger } from '../../../common/log.ts'
import { pause, settlesWithin } from '../../../common/time.ts'
import type { KubeClient } from '../../../kubernetes/client.ts'
import { driverOf } from '../../../kubernetes/job-objects.ts'
import { DEPLOYMENTS, JOBS, type LiveDeployment, type LiveJob } from '../../../kubernetes/resources.ts'
import type { JobFile } from '../../../spec/job-file.ts'
import { REVISION_LABEL } from '../../../spec/schema.ts'
import type { JobStatus } from '../../../spec/status.ts'
import type { Succession } from '../succession.ts'
import { type DriverPods, readDriverPods } from './driver-pods.ts'

/** The job has no output while one driver waits for another, so it looks this often. */
const HANDOVER_POLL_MS = 100
const STANDBY_POLL_MS = 1000
/** The longest wait for a driver that says it is stopping while its pod seems dead: about a pod's grace period. */
const HANDOVER_MS = 80_000
/** The share of its grace period for which a deleted pod works on. The rest is for its last batch. */
const LINGER_SHARE = 0.25
/** A signal may come before the pod's deletion shows in its Service. */
const DELETION_LAG_MS = 1000
const LOOK_MS = 3000

/** Decides, from the job's status and the pods behind its Service, which of a job's driver pods drives. */
export class PodSuccession implements Succession {
  isReady = false
  /** Whether this driver has been allowed to claim the checkpoint. */
  hasClaimed = false
  isStopping = false
  readonly #client: KubeClient
  readonly #job: JobFile
  readonly #pod: string
  readonly #log: Logger
  #jobUid: string | undefined
  #waitingSince: number | undefined
  #lastWait = ''

  constructor(client: KubeClient, job: JobFile, pod: string, log: Logger) {
    this.#client = client
    this.#job = job
    this.#pod = pod
    this.#log = log
  }

  async isStandby(): Promise<boolean> {
    const { revision, progress } = (await this.#read())?.status ?? {}
    this.isReady = revision === this.#job.revision
    if (hasNeverWorked(progress)) return false
    if (!this.isReady) return revision !== undefined
    if (progress?.pod === undefined || progress.pod === this.#pod) return false
    // Only the pod's template has changed, which may be what keeps it from Kafka.
    const holder = (await readDriverPods(this.#client, this.#job))?.get(progress.pod)
    return holder?.isServing === true && !holder.isEnding
  }

  async mayClaim(stop: AbortSignal): Promise<boolean> {
    let obstacle = await this.#obstacle()
    if (obstacle === undefined) return (this.hasClaimed = true)
    for (; obstacle !== undefined && !stop.aborted; obstacle = await this.#obstacle()) {
      if (obstacle !== this.#lastWait) this.#log.info({ revision: this.#job.revision }, `Waiting: ${obstacle}`)
      this.#lastWait = obstacle
      const isSoon = this.isReady && performance.now() < this.#waitingSince! + HANDOVER_MS
      await pause(isSoon ? HANDOVER_POLL_MS : STANDBY_POLL_MS, stop)
    }
    return false
  }

  async mayWriteBack(): Promise<boolean> {
    const job = await this.#read()
    if (job === undefined || job.metadata.uid !== this.#jobUid) return false
    // A job's status names a new driver a moment after that has claimed the checkpoint.
    return job.status?.progress?.pod === this.#pod || (await this.mayReport(job.status))
  }

  async checkFreshStart(location: string): Promise<void> {
    const { progress, lastReset } = (await this.#read())?.status ?? {}
    const { reset } = this.#job.spec
    const isAskedFor = reset?.state === 'Drop' && reset.token !== lastReset && reset.token !== progress?.reset
    if (progress?.jobId === undefined || isAskedFor) return
    throw new MillraceError(
      'CheckpointLost',
      `The job had a checkpoint, and ${location} is empty. Restore it from a backup. To start afresh without the job's state, set spec.reset with a new token and state: Drop, or delete the job and apply it again.`,
    )
  }

  /** Whether this driver may put its report in the status, where another driver's may be. */
  async mayReport({ revision, progress }: Partial<JobStatus> = {}): Promise<boolean> {
    // A driver that a rollout has passed still says when it has stopped, which its successor waits for.
    if (progress?.pod === this.#pod) return true
    if (revision !== this.#job.revision) return false
    const pods = await readDriverPods(this.#client, this.#job)
    return this.hasClaimed ? !this.#isGone(pods) : !this.#isHeld(progress, pods)
  }

  /**
   * Aborts when the driver should stop. That is at `signalled`, unless the pod is being replaced by one of its kind:
   * then it drives on until that one is ready.
   */
  stopAfter(signalled: AbortSignal): AbortSignal {
    const stop = new AbortController()
    void Promise.resolve(signalled.aborted || once(signalled, 'abort'))
      .then(() => {
        this.isStopping = true
        return this.hasClaimed ? this.#linger() : undefined
      })
      .catch((error: unknown) => this.#log.debug(messageOf(error)))
      .finally(() => stop.abort())
    return stop.signal
  }

  async #linger(): Promise<void> {
    const startedAt = performance.now()
    for (let looks = 0; ; looks++) {
      const looking = Promise.all([
        readDriverPods(this.#client, this.#job),
        this.#client.get<LiveDeployment>(DEPLOYMENTS, driverOf(this.#job)),
      ])
      // An API server that does not answer must not use up the grace period.
      if (!(await settlesWithin(looking, LOOK_MS))) return
      const [pods, deployment] = await looking
      const own = pods?.get(this.#pod)
      if (!pods || !own || !deployment || !bringsReplacement(deployment, this.#job.revision)) return
      if (pods.values().some((pod) => pod !== own && pod.isServing && !pod.isEnding)) return
      const graceMs = (deployment.spec.template.spec.terminationGracePeriodSeconds ?? 0) * 1000
      if (performance.now() - startedAt >= Math.min(graceMs * LINGER_SHARE, own.isEnding ? Infinity : DELETION_LAG_MS))
        return
      if (looks === 0) this.#log.info('Driving on until the next driver is ready')
      await pause(HANDOVER_POLL_MS * 2)
    }
  }

  /** What keeps this driver from claiming the checkpoint. Always asks the server, and may throw. */
  async #obstacle(): Promise<string | undefined> {
    const job = await this.#read()
    this.#jobUid = job?.metadata.uid
    this.isReady = job?.status?.revision === this.#job.revision
    if (!this.isReady) return "this is not the job's revision"
    this.#waitingSince ??= performance.now()
    const pods = await readDriverPods(this.#client, this.#job)
    if (this.#isGone(pods)) return "this is not the job's driver pod"
    return this.#isHeld(job?.status?.progress, pods) ? 'the driver before is still at work' : undefined
  }

  /** Whether this pod is being deleted or has left the Service, as when it was replaced while its node was cut off. */
  #isGone(pods: DriverPods | undefined): boolean {
    return pods !== undefined && pods.get(this.#pod)?.isEnding !== false
  }

  /** Whether the driver that wrote `progress` may still be in a batch. */
  #isHeld(progress: JobStatus['progress'], pods: DriverPods | undefined): boolean {
    const { pod = this.#pod, state = 'Stopped' } = progress ?? {}
    if (pod === this.#pod || ['Stopped', 'Completed', 'Failed'].includes(state)) return false
    const holder = pods?.get(pod)
    if (pods !== undefined && holder === undefined) return false
    // A driver that is busy in the job's code fails its probes.
    const isPatient = performance.now() < (this.#waitingSince ?? Infinity) + HANDOVER_MS
    return holder?.isServing === true || (state === 'Stopping' && isPatient)
  }

  #read(): Promise<LiveJob | undefined> {
    return this.#client.get<LiveJob>(JOBS, this.#job, 'status')
  }
}

/**
 * A driver that has never committed a batch is not worth protecting, and a person who is trying one setting after
 * another wants a quick answer.
 */
function hasNeverWorked(progress: JobStatus['progress']): boolean {
  const isHeldUp = progress?.state === 'Failed' || (progress?.state === 'Blocked' && progress.reason !== 'NoExecutors')
  return isHeldUp && progress.batches === 0
}

function bringsReplacement({ metadata, spec, status }: LiveDeployment, revision: string): boolean {
  const isRefused = status?.conditions?.some(({ type, status }) => type === 'ReplicaFailure' && status === 'True')
  const isSame = metadata.labels?.[REVISION_LABEL] === revision && metadata.deletionTimestamp === undefined
  return isSame && spec.replicas > 0 && spec.strategy.rollingUpdate?.maxSurge !== 0 && !isRefused
}
