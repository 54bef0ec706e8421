// Which pods a job should have next. Nothing here touches the cluster.
import { hashOf } from '../../common/hash.ts'
import type { JobStatus } from '../../spec/status.ts'
import { perRole, ROLE_NAMES, type Role } from '../names.ts'
import { isAlive, type JobPod, liveDrivers } from '../status/pods.ts'

export interface DeploymentFacts {
  revision: string | undefined
  templateHash: string | undefined
  replicas: number
  /** Also shows a `kubectl rollout restart`, which leaves the template's hash alone. */
  hasOldPods: boolean
}

export interface Situation {
  /** The version that the job should end up with. */
  revision: string
  templateHashes: Record<Role, string | undefined>
  /** All zero for a job that is suspended, completed or past its limit of restarts. */
  replicas: Record<Role, number>
  strategy: 'StartFirst' | 'StopFirst' | undefined
  /** Why the new pods fit into a quota only in place of the old ones. */
  noRoom: string | undefined
  status: Pick<JobStatus, 'revision' | 'rollout' | 'progress'> | undefined
  deployments: Record<Role, DeploymentFacts | undefined>
  pods: readonly JobPod[]
  now: number
}

export interface Rollout {
  state: 'Steady' | NonNullable<JobStatus['rollout']>['state']
  /** The revision whose driver may claim the checkpoint. Moving it is what hands the job over. */
  revision: string | undefined
  /** The Deployments that keep their present template for now. */
  held: Role[]
  replicas: Record<Role, number>
  /** The Deployments that remove their old pods without waiting for the new ones. */
  stopsFirst: Role[]
  to: string
  noRoom: string | undefined
}

type Step = Pick<Rollout, 'state' | 'revision'> & Partial<Pick<Rollout, 'held' | 'replicas'>>

/**
 * A new revision goes through StartingDriver and StartingExecutors while the old one runs, and then HandingOver.
 * Where the old pods must go first, or have nothing to lose, Draining takes the place of all three.
 */
export function decide(situation: Situation): Rollout {
  const { status, replicas, templateHashes } = situation
  const to = hashOf(templateHashes)
  // The quota's refusal ends once the old pods go, and the rollout must not turn back then.
  const noRoom = situation.noRoom ?? (status?.rollout?.to === to ? status.rollout.noRoom : undefined)
  const running = runningRevision(situation)
  const isStopFirst = situation.strategy === 'StopFirst' || noRoom !== undefined || !hasRun(situation, running)
  const step = stepOf(situation, running, isStopFirst)
  const stopsFirst = ROLE_NAMES.filter(
    (role) => (isStopFirst && isOutdated(situation, role)) || (role === 'driver' && cannotStandBy(situation)),
  )
  return { held: [], replicas, ...step, stopsFirst, to, noRoom }
}

function stepOf(situation: Situation, running: string | undefined, isStopFirst: boolean): Step {
  if (situation.replicas.driver === 0) return stop(situation, running)
  if (running === situation.revision) return replacePods(situation, isStopFirst)
  if (!isStopFirst) return startFirst(situation, running)
  // The old driver needs its executors for its last batch.
  if (oldDrivers(situation).length > 0) return { state: 'Draining', revision: running, held: ['executor'] }
  return replacePods(situation, true)
}

function stop({ deployments, pods, revision, now }: Situation, running: string | undefined): Step {
  const hasDriver = deployments.driver && liveDrivers(pods, now).length > 0
  if (!hasDriver) return { state: 'Steady', revision }
  const replicas = { driver: 0, executor: deployments.executor?.replicas ?? 0 }
  return { state: 'Draining', revision: running, held: [...ROLE_NAMES], replicas }
}

function startFirst(situation: Situation, running: string | undefined): Step {
  const { driver: drivers, executor: executors } = perRole((role) => newPods(situation, role))
  const driver = drivers.find(({ isLoaded }) => isLoaded)
  // Executors keep their template until the new driver has loaded the code, so that scaling still adds pods that can work.
  if (driver === undefined) return { state: 'StartingDriver', revision: running, held: ['executor'] }
  const hasExecutors =
    situation.deployments.executor?.templateHash === situation.templateHashes.executor &&
    executors.filter(({ isLoaded }) => isLoaded).length >= situation.replicas.executor
  if (!hasExecutors) return { state: 'StartingExecutors', revision: running }
  // A driver of 0.1.0 is ready before its turn, and would claim the checkpoint without waiting for the one before.
  const mustWait = oldDrivers(situation).some(({ endsAt }) => endsAt !== undefined || driver.isReady)
  return { state: 'HandingOver', revision: mustWait ? running : situation.revision }
}

/** Pods of one revision work together, so each Deployment replaces its own, and the drivers pass the checkpoint on. */
function replacePods(situation: Situation, isStopFirst: boolean): Step {
  const { revision, deployments, templateHashes, replicas } = situation
  if (oldDrivers(situation).some(({ metadata }) => metadata.name === situation.status?.progress?.pod))
    return { state: 'HandingOver', revision }
  const loadedExecutors = newPods(situation, 'executor').filter(({ isLoaded }) => isLoaded)
  if (isOutdated(situation, 'executor') && loadedExecutors.length < replicas.executor) {
    // A change that the executors cannot follow must not cost a working job a change of driver either.
    const isDue = deployments.driver?.revision === revision && deployments.driver.templateHash !== templateHashes.driver
    const isHeld = isDue && !isStopFirst && situation.pods.some((pod) => isReadyDriver(pod, revision))
    return { state: 'StartingExecutors', revision, held: isHeld ? ['driver'] : [] }
  }
  if (!isOutdated(situation, 'driver')) return { state: 'Steady', revision }
  const isReady = newPods(situation, 'driver').some(({ isReady }) => isReady)
  return { state: isReady ? 'HandingOver' : 'StartingDriver', revision }
}

function runningRevision({ status, deployments, pods, revision }: Situation): string | undefined {
  const hasReadyDriver = (of: string | undefined) => pods.some((pod) => isReadyDriver(pod, of))
  // A job that is created over the objects of an earlier one has no status yet, and finds that one's driver at work.
  if (status?.revision === undefined)
    return hasReadyDriver(deployments.driver?.revision) ? deployments.driver?.revision : undefined
  // A change that overtakes a handover gives the job back to the driver that still has it.
  const reporting = status.progress?.revision
  const isOvertaken = status.revision !== revision && !hasReadyDriver(status.revision) && hasReadyDriver(reporting)
  return isOvertaken ? reporting : status.revision
}

/** A driver of 0.1.0, which reports no job id, takes the checkpoint from any of its own revision that is not stopping. */
function cannotStandBy({ status, revision }: Situation): boolean {
  const progress = status?.progress
  return progress?.revision === revision && progress.jobId === undefined && progress.state !== 'Failed'
}

/** Only a version that has got as far as a report is worth keeping until another can take over. */
function hasRun({ status, deployments, pods }: Situation, revision: string | undefined): boolean {
  if (revision === undefined || !deployments.driver?.replicas) return false
  return status?.progress?.revision === revision || pods.some((pod) => isReadyDriver(pod, revision))
}

function isReadyDriver({ role, isReady, endsAt, revision }: JobPod, wanted: string | undefined): boolean {
  return role === 'driver' && isReady && endsAt === undefined && revision === wanted
}

/** The drivers of another revision that may be in a batch. One on a dead node counts through its grace period, and is then fenced. */
function oldDrivers({ pods, revision, status, now }: Situation): JobPod[] {
  const stopped = status?.progress?.state === 'Stopped' ? status.progress.pod : undefined
  return liveDrivers(pods, now).filter((pod) => pod.revision !== revision && pod.metadata.name !== stopped)
}

/** The pods of the wanted template that are not ending. */
export function newPods({ pods, templateHashes }: Situation, role: Role): JobPod[] {
  return pods.filter(
    (pod) => pod.role === role && pod.endsAt === undefined && pod.templateHash === templateHashes[role],
  )
}

function isOutdated({ deployments, pods, templateHashes, now }: Situation, role: Role): boolean {
  const [deployment, wanted] = [deployments[role], templateHashes[role]]
  if (deployment === undefined) return false
  const isOld = (pod: JobPod) => pod.role === role && pod.templateHash !== wanted && isAlive(pod, now)
  return deployment.templateHash !== wanted || deployment.hasOldPods || pods.some(isOld)
}
