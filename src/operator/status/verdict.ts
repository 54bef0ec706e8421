import type { JobSpec } from '../../spec/schema.ts'
import type { JobProgress, JobStatus, Phase } from '../../spec/status.ts'
import type { JobPod } from './pods.ts'
import { isOverLimit } from './restarts.ts'

export const CONDITIONS = ['Ready', 'Reconciling', 'Stalled'] as const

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
  isDraining: boolean
  hasPods: boolean
  /** Those of the present version that are not ending. */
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
  const { spec, memory, driver, progress } = scene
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
  if (scene.isDraining) return pending('Draining', 'Waiting for the old driver to finish its batch.')
  if (progress?.state === 'Failed') return failed(progress.reason ?? 'Failed', progress.message ?? '')
  if (scene.refusal !== undefined) return pending('PodsRefused', scene.refusal)
  if (driver?.problem) return pending(driver.problem.reason, driver.problem.message)
  // A driver that was killed leaves its last report behind.
  if (!driver?.isReady || progress === undefined) return pending('DriverNotReady', 'Waiting for the driver to start.')
  return judgeRunning(scene, progress)
}

/** What a driver reports when the cause is in its executors' pods. */
const EXECUTOR_FAULTS = ['NoExecutors', 'ExecutorRefused', 'ExecutorLost']

function judgeRunning({ spec, executors, wantedExecutors, warning }: Scene, progress: JobProgress): Verdict {
  const { state, reason = 'Running', message } = progress
  const connected = Math.min(progress.executors, executors.filter(({ isReady }) => isReady).length)
  const count = `${connected} of ${wantedExecutors} executors are connected.`
  const phase = connected > 0 && state === 'Running' ? 'Running' : 'Pending'
  const problem = executors.find((pod) => pod.problem)?.problem
  if (problem && (state !== 'Blocked' || EXECUTOR_FAULTS.includes(reason)))
    return { ...pending(problem.reason, `${problem.message} ${count}`), phase }
  if (state === 'Blocked' && reason !== 'NoExecutors') return verdictOf('Blocked', 'Reconciling')(reason, message ?? '')
  if (!['Running', 'Blocked'].includes(state)) return pending('DriverNotReady', `The driver reports ${state}.`)
  if (wantedExecutors === 0)
    return ready('Idle', 'ScaledToZero', 'The job has no executors. Its driver watches the lag.')
  // An autoscaler's steps are no rollout.
  const needed = spec.executors?.autoscale ? 1 : wantedExecutors
  if (connected < needed || state === 'Blocked') return { ...pending('WaitingForExecutors', count), phase }
  // A problem that leaves the rest of the job running is shown, but does not fail a rollout.
  const note = warning ?? { reason, message: message ?? count }
  return ready('Running', note.reason, note.message)
}
