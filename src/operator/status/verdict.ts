import type { JobSpec } from '../../spec/schema.ts'
import type { JobProgress, JobStatus, Phase } from '../../spec/status.ts'
import type { Rollout } from '../rollout/decide.ts'
import type { JobPod } from './pods.ts'
import { isOverLimit } from './restarts.ts'

export const CONDITIONS = ['Ready', 'Reconciling', 'Stalled'] as const

export const MAX_MESSAGE_LENGTH = 2000

export interface Cause {
  reason: string
  message: string
}

export interface Verdict extends Cause {
  phase: Phase
  /** The one condition that is true: kstatus misreads a job that has two. */
  holds: (typeof CONDITIONS)[number]
}

/** A job whose objects are as they should be, or on their way there. */
export interface Scene {
  spec: JobSpec
  memory: Pick<JobStatus, 'restarts' | 'completionTime' | 'lastCrash'>
  rollout: Pick<Rollout, 'state' | 'noRoom'>
  /** Whether the present version has yet to take over. */
  isStandby: boolean
  /** The report of the driver before, while that is at work. */
  incumbent: JobProgress | undefined
  hasPods: boolean
  /** `driver` and `executors` are the pods of the present version that are not ending. */
  driver: JobPod | undefined
  executors: JobPod[]
  wantedExecutors: number
  /** What that driver has reported. */
  progress: JobProgress | undefined
  refusal: string | undefined
  /** A problem that leaves the job running. */
  warning: Cause | undefined
}

/** The reasons that any job passes through on its way, which are no cause for a warning. */
export const STEPS = ['Draining', 'Suspending', 'DriverNotReady', 'WaitingForExecutors', 'EarlierJobRemains']

const verdictOf =
  (phase: Phase, holds: Verdict['holds']) =>
  (reason: string, message: string): Verdict => ({ phase, holds, reason, message })

export const pending = verdictOf('Pending', 'Reconciling')
export const failed = verdictOf('Failed', 'Stalled')
const ready = (phase: Phase, reason: string, message: string) => verdictOf(phase, 'Ready')(reason, message)

export function judge(scene: Scene): Verdict {
  const { spec, memory } = scene
  if (memory.completionTime) return ready('Completed', 'Completed', 'Every source has reached its end.')
  if (spec.suspend) {
    if (scene.hasPods) return pending('Suspending', 'Waiting for the batch to finish and the pods to stop.')
    return ready('Suspended', 'Suspended', 'The job has no pods while spec.suspend is true.')
  }
  if (isOverLimit(memory.restarts, spec.backoffLimit)) {
    const advice = 'To try again, change the spec, or suspend and resume the job.'
    const last = memory.lastCrash ? ` The last time: ${memory.lastCrash.reason}. ${memory.lastCrash.message}` : ''
    return failed('BackoffLimitExceeded', `The driver has failed ${memory.restarts?.count} times. ${advice}${last}`)
  }
  if (scene.rollout.state === 'Draining') return pending('Draining', DRAINING)
  return scene.isStandby ? judgeStandby(scene) : judgeDriver(scene)
}

function judgeDriver(scene: Scene): Verdict {
  const { driver, progress } = scene
  if (progress?.state === 'Failed') return failed(progress.reason ?? 'Failed', progress.message ?? '')
  const isAtWork = driver?.isReady && progress?.state === 'Running' && progress.executors > 0
  if (scene.refusal !== undefined)
    return { ...pending('PodsRefused', scene.refusal), phase: isAtWork ? 'Running' : 'Pending' }
  if (driver?.problem) return pending(driver.problem.reason, driver.problem.message)
  // A driver that was killed leaves its last report behind.
  if (!driver?.isReady || progress === undefined) return pending('DriverNotReady', 'Waiting for the driver to start.')
  return judgeRunning(scene, progress)
}

const DRAINING = 'Waiting for the old driver to finish its batch.'

/** The conditions are about the new pods, and the phase is about the old ones, which do the work. */
function judgeStandby(scene: Scene): Verdict {
  const { incumbent, wantedExecutors } = scene
  const verdict = judgeNewPods(scene)
  if (incumbent === undefined) return verdict
  const isIdle = wantedExecutors === 0 && incumbent.reason === 'NoExecutors'
  const phase = isIdle ? 'Idle' : incumbent.state === 'Blocked' ? 'Blocked' : 'Running'
  return { ...verdict, phase, message: `The old pods run on. ${verdict.message}` }
}

function judgeNewPods({ rollout, refusal, driver, executors, wantedExecutors }: Scene): Verdict {
  if (rollout.state === 'HandingOver') return pending('Draining', DRAINING)
  if (refusal !== undefined) return pending('PodsRefused', refusal)
  // Between two crashes the container runs, which is no news.
  const crash = driver?.isLoaded ? undefined : driver?.crash
  if (crash && driver?.hasLastWords) return failed(crash.reason, crash.message)
  const problem = driver?.problem ?? crash ?? executors.find((pod) => pod.problem)?.problem
  const advice = ' If there is room for only one set of pods, set spec.rolloutStrategy: StopFirst.'
  if (problem) return pending(problem.reason, problem.message + (problem.reason === 'Unschedulable' ? advice : ''))
  if (rollout.state !== 'StartingExecutors')
    return pending('DriverNotReady', 'Waiting for the new driver to load the code.')
  const count = executors.filter(({ isLoaded }) => isLoaded).length
  return pending('WaitingForExecutors', `${count} of ${wantedExecutors} new executors have loaded the code.`)
}

/** What a driver reports when the cause is in its executors' pods. */
const EXECUTOR_FAULTS = ['NoExecutors', 'ExecutorRefused', 'ExecutorLost']

/** An executor that has yet to be told to stop still reads records. */
function scaledToZero(executorsLeft: number): Verdict {
  return executorsLeft > 0
    ? ready('Running', 'Running', 'The last executors are stopping.')
    : ready('Idle', 'ScaledToZero', 'The job has no executors. Its driver watches the lag.')
}

function judgeRunning({ spec, executors, wantedExecutors, warning }: Scene, progress: JobProgress): Verdict {
  const { state, reason = 'Running', message } = progress
  const connected = Math.min(progress.executors, executors.filter(({ isReady }) => isReady).length)
  const count = `${connected} of ${wantedExecutors} executors are connected.`
  // Executors that are being replaced do the work until the new ones are there.
  const phase = progress.executors > 0 && state === 'Running' ? 'Running' : 'Pending'
  const problem = executors.find((pod) => pod.problem)?.problem
  if (problem && (state !== 'Blocked' || EXECUTOR_FAULTS.includes(reason)))
    return { ...pending(problem.reason, `${problem.message} ${count}`), phase }
  if (state === 'Blocked' && reason !== 'NoExecutors') return verdictOf('Blocked', 'Reconciling')(reason, message ?? '')
  if (!['Running', 'Blocked'].includes(state)) return pending('DriverNotReady', `The driver reports ${state}.`)
  if (wantedExecutors === 0) return scaledToZero(executors.length + progress.executors)
  // An autoscaler's steps are no rollout.
  const needed = spec.executors?.autoscale ? 1 : wantedExecutors
  if (connected < needed || state === 'Blocked') return { ...pending('WaitingForExecutors', count), phase }
  // A problem that leaves the rest of the job running is shown, but does not fail a rollout.
  const note = warning ?? { reason, message: message ?? count }
  return ready('Running', note.reason, note.message)
}
