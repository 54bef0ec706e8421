import { timestamp } from '../../common/time.ts'
import type { LiveJob } from '../../kubernetes/resources.ts'
import { formatSelector } from '../../spec/location.ts'
import type { JobCondition, JobStatus } from '../../spec/status.ts'
import { selectorOf } from '../names.ts'
import { lastGoodOf, secretsChangedAt } from '../rollout/choice.ts'
import { type Deployed, type Review, review } from '../rollout/review.ts'
import { withDeadline } from './deadline.ts'
import type { JobPod } from './pods.ts'
import { type Cause, CONDITIONS, failed, MAX_MESSAGE_LENGTH, pending, type Verdict } from './verdict.ts'

/** How far a pass got with the job's objects. */
export type Outcome = ({ kind: 'deployed' } & Deployed) | ({ kind: 'stalled' | 'retrying' } & Cause)

interface Findings {
  outcome: Outcome
  pods: JobPod[]
  warnings?: string[]
}

/** The operator's part of the status; `progress` is the driver's. */
export type OperatorStatus = Omit<JobStatus, 'progress'>

/** Pure. Equal to the job's present status when nothing has changed. */
export function statusOf(job: LiveJob, findings: Findings, now: number): { status: OperatorStatus; revisitAt: number } {
  const { outcome, pods, warnings } = findings
  const { progress, ...before } = job.status ?? { observedGeneration: -1 }
  const crashes = [before.lastCrash, ...pods.map((pod) => (pod.endsAt === undefined ? pod.crash : undefined))]
  const isHandedOver = outcome.kind === 'deployed' && outcome.rollout.revision !== before.revision
  const known = {
    ...before,
    observedGeneration: job.metadata.generation ?? 0,
    replicas: executorsAmong(pods, outcome.kind === 'deployed' ? outcome.rollout.revision : before.revision),
    selector: formatSelector({ matchLabels: selectorOf(job.metadata.name, 'executor') }),
    lastCrash: crashes.reduce((last, crash) => (crash && crash.time > (last?.time ?? '') ? crash : last)),
    // Each revision gets the whole deadline.
    waitingSince: isHandedOver ? undefined : before.waitingSince,
    lastGoodRevision: lastGoodOf(job.status),
    lastReset: progress?.reset ?? before.lastReset,
    secretsChangedAt: secretsChangedAt(job.status),
    warnings: warnings?.length ? warnings : undefined,
  }
  const { verdict, decisions, revisitAt } =
    outcome.kind === 'deployed' ? review({ ...known, progress }, outcome, now) : reviewFault(known, outcome, now)
  const conditions = conditionsFor(verdict, known, now)
  return {
    status: { ...known, ...decisions, phase: verdict.phase, conditions },
    revisitAt: Math.min(...revisitAt.map((time = Infinity) => (time > now ? time : Infinity))),
  }
}

/** Executors that stand by for a handover do no work, and would mislead an autoscaler. */
function executorsAmong(pods: JobPod[], revision: string | undefined): number {
  return pods.filter((pod) => pod.role === 'executor' && pod.endsAt === undefined && pod.revision === revision).length
}

function reviewFault(
  status: OperatorStatus,
  { kind, reason, message }: Exclude<Outcome, { kind: 'deployed' }>,
  now: number,
): Review {
  if (kind === 'stalled')
    return { verdict: failed(reason, message), decisions: { waitingSince: undefined }, revisitAt: [] }
  const { verdict, waitingSince } = withDeadline(pending(reason, message), status.waitingSince, {}, now)
  return { verdict, decisions: { waitingSince }, revisitAt: [] }
}

function conditionsFor({ holds, reason, message }: Verdict, status: OperatorStatus, now: number): JobCondition[] {
  const { observedGeneration, conditions = [] } = status
  return CONDITIONS.map((type) => {
    const value = type === holds ? 'True' : 'False'
    const same = conditions.find((old) => old.type === type && old.status === value)
    const explained = type === holds || type === 'Ready' ? message.slice(0, MAX_MESSAGE_LENGTH) : ''
    const lastTransitionTime = same?.lastTransitionTime ?? timestamp(now)
    return { type, status: value, reason, message: explained, observedGeneration, lastTransitionTime }
  })
}
