import type { LiveDeployment, LiveJob } from '../kubernetes/resources.ts'
import type { JobCondition, JobProgress, JobStatus } from '../spec/status.ts'
import { JOB_LABEL, REVISION_LABEL } from './names.ts'

/** How far a pass got with the job's objects. */
export type Outcome =
  | { kind: 'applied'; revision: string; executors: number }
  | { kind: 'stalled' | 'retrying'; reason: string; message: string }

export interface Observed {
  outcome: Outcome
  driver: LiveDeployment | undefined
  executors: LiveDeployment | undefined
}

/** The operator's part of the status; `progress` is the driver's. */
export type OperatorStatus = Omit<JobStatus, 'progress'>

const CONDITIONS = ['Ready', 'Reconciling', 'Stalled'] as const
const MAX_MESSAGE_LENGTH = 2000

interface Verdict {
  phase: NonNullable<JobStatus['phase']>
  /** The one condition that is true: kstatus misreads a job that has two. */
  holds: (typeof CONDITIONS)[number]
  reason: string
  message: string
}

/** Pure. Equal to the job's present status when nothing has changed. */
export function statusOf(job: LiveJob, observed: Observed, now: Date): OperatorStatus {
  const { outcome, driver } = observed
  const { phase, holds, reason, message } = judge(job, observed)
  const observedGeneration = job.metadata.generation ?? 0
  const conditions = CONDITIONS.map((type): JobCondition => {
    const status = type === holds ? 'True' : 'False'
    const same = job.status?.conditions?.find((old) => old.type === type && old.status === status)
    const lastTransitionTime = same?.lastTransitionTime ?? now.toISOString().replace(/\.\d+Z$/, 'Z')
    const explained = type === holds || type === 'Ready' ? message.slice(0, MAX_MESSAGE_LENGTH) : ''
    return { type, status, reason, message: explained, observedGeneration, lastTransitionTime }
  })
  // Only this revision's driver may claim the checkpoint, so it must be the one that is deployed, not the one wanted.
  const deployed = driver?.metadata.labels?.[REVISION_LABEL] ?? job.status?.revision
  return { observedGeneration, revision: outcome.kind === 'applied' ? outcome.revision : deployed, phase, conditions }
}

function judge(job: LiveJob, { outcome, driver, executors }: Observed): Verdict {
  if (outcome.kind !== 'applied') {
    return outcome.kind === 'stalled'
      ? failed(outcome.reason, outcome.message)
      : pending(outcome.reason, outcome.message)
  }
  const progress = job.status?.progress?.revision === outcome.revision ? job.status.progress : undefined
  if (progress?.state === 'Failed') return failed(progress.reason ?? 'Failed', progress.message ?? '')
  if (progress?.state === 'Completed')
    return { phase: 'Completed', holds: 'Ready', reason: 'Completed', message: 'Every source has reached its end.' }
  const refused = whyNoPods(driver) ?? whyNoPods(executors)
  if (refused !== undefined) return pending('PodsRefused', refused)
  // A driver that was killed leaves its last report behind.
  if (!driver?.status?.readyReplicas || progress === undefined) {
    const pods = `kubectl describe pods -n ${job.metadata.namespace} -l ${JOB_LABEL}=${job.metadata.name}`
    return pending('DriverNotReady', `Waiting for the driver. If this lasts, see: ${pods}`)
  }
  return judgeProgress(progress, outcome.executors)
}

function judgeProgress({ state, reason, message, executors }: JobProgress, wanted: number): Verdict {
  if (state === 'Blocked') return { ...pending(reason ?? 'Blocked', message ?? ''), phase: 'Blocked' }
  if (state !== 'Running') return pending(`Driver${state}`, message ?? `The driver reports ${state}.`)
  const connected = `${executors} of ${wanted} executors are connected.`
  if (executors < wanted) return { ...pending('WaitingForExecutors', connected), phase: 'Running' }
  // A problem that leaves the rest of the job running is shown, but does not fail a rollout.
  return { phase: 'Running', holds: 'Ready', reason: reason ?? 'Running', message: message ?? connected }
}

/** A quota or an admission policy shows only here, since there is no pod to describe. */
function whyNoPods(deployment: LiveDeployment | undefined): string | undefined {
  return deployment?.status?.conditions?.find(({ type, status }) => type === 'ReplicaFailure' && status === 'True')
    ?.message
}

function pending(reason: string, message: string): Verdict {
  return { phase: 'Pending', holds: 'Reconciling', reason, message }
}

function failed(reason: string, message: string): Verdict {
  return { phase: 'Failed', holds: 'Stalled', reason, message }
}
