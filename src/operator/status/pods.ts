import type { ContainerEnd, ContainerStatus, LiveObject, LivePod } from '../../kubernetes/resources.ts'
import {
  JOB_LABEL,
  nameOf,
  REVISION_LABEL,
  ROLE_LABEL,
  ROLE_NAMES,
  type Role,
  TEMPLATE_ANNOTATION,
  ZONE_LABEL,
} from '../names.ts'
import type { Cause } from './verdict.ts'

/** What the operator keeps of a job's pod. */
export interface JobPod extends LiveObject {
  /** Undefined for a pod that only has the labels. */
  role: Role | undefined
  revision?: string
  templateHash?: string
  account?: string
  node?: string
  zone?: string
  /** When it must have stopped; 0 once it has. Undefined unless it is being deleted or evicted. */
  endsAt?: number
  isReady: boolean
  /** Whether Millrace has loaded the job's code, and the pod's other containers are ready. */
  isLoaded: boolean
  /** Since when it has had a node and no container. */
  creatingSince?: number
  problem?: Cause
  /** How often Millrace's own container has ended. */
  ends: number
  /** Whether the last of them was its own fault, and not its node's. */
  hasFailed: boolean
  runningSince?: number
  crash?: Cause & { time: string }
  /** Whether Millrace's own container last ended by saying why. */
  hasLastWords: boolean
}

/** A pod on a dead node never ends, and counts as gone after its grace period. */
export function isAlive({ endsAt = Infinity }: JobPod, now: number): boolean {
  return endsAt > now
}

/** The driver pods that may be in a batch: those that have a node and have not ended. */
export function liveDrivers(pods: readonly JobPod[], now: number): JobPod[] {
  return pods.filter((pod) => pod.role === 'driver' && pod.node && isAlive(pod, now))
}

const MAX_DETAIL_LENGTH = 1000
const IMAGE_FAULTS = /^(ErrImage|ImagePull|ImageInspect|InvalidImageName|RegistryUnavailable|SignatureValidation)/

export function toJobPod(pod: LivePod): JobPod {
  const { namespace, name, uid, resourceVersion, labels = {}, annotations, ownerReferences } = pod.metadata
  const job = labels[JOB_LABEL] ?? ''
  const role = ROLE_NAMES.find(
    (each) => each === labels[ROLE_LABEL] && ownerReferences?.some((owner) => owner.name.startsWith(nameOf(job, each))),
  )
  return {
    metadata: { namespace, name, uid, resourceVersion, labels: { [JOB_LABEL]: job } },
    role,
    revision: labels[REVISION_LABEL],
    templateHash: annotations?.[TEMPLATE_ANNOTATION],
    account: pod.spec.serviceAccountName,
    node: pod.spec.nodeName,
    zone: labels[ZONE_LABEL],
    endsAt: endOf(pod),
    isReady: conditionOf(pod, 'Ready')?.status === 'True',
    ...healthOf(pod, role),
  }
}

function healthOf(pod: LivePod, role: Role | undefined) {
  const { name } = pod.metadata
  const { initContainerStatuses = [], containerStatuses = [], startTime = '' } = pod.status ?? {}
  const containers = [...initContainerStatuses, ...containerStatuses]
  const own = containers.find((container) => container.name === role)
  const startedAt = own?.state?.running?.startedAt
  const crashes = containers.flatMap((container) => crashOf(name, container) ?? [])
  return {
    ...startOf(own, containerStatuses),
    creatingSince: containers.length > 0 && containers.every(isWaitingForSetUp) ? Date.parse(startTime) : undefined,
    problem: unschedulable(pod) ?? containers.flatMap((container) => problemOf(name, container) ?? [])[0],
    ends: own ? own.restartCount + (!startedAt && lastEndOf(own) ? 1 : 0) : 0,
    hasFailed: Boolean(own && crashOf(name, own)),
    runningSince: startedAt === undefined ? undefined : Date.parse(startedAt),
    crash: crashes.sort((a, b) => b.time.localeCompare(a.time))[0],
  }
}

function startOf(own: ContainerStatus | undefined, containers: ContainerStatus[]) {
  return {
    isLoaded: own?.started === true && containers.every((container) => container === own || container.ready),
    hasLastWords: lastWords((own && lastEndOf(own)?.message) ?? '') !== undefined,
  }
}

/** Turns the kubelet's message about a variable or a volume into a cause. `otherwise` is the reason if nothing is missing. */
export function setUpProblem(pod: string, detail: string, otherwise: string): Cause {
  const kind = /\bsecret\b/i.test(detail) ? 'Secret' : /\bconfigmap\b/i.test(detail) ? 'ConfigMap' : undefined
  const missing = /find key|non-existent \w+ key/.test(detail) ? 'KeyNotFound' : /not found/.test(detail) && 'NotFound'
  return { reason: kind && missing ? kind + missing : otherwise, message: about(pod, detail) }
}

const about = (pod: string, detail = '') => `Pod ${pod}: ${detail.slice(0, MAX_DETAIL_LENGTH)}`
const conditionOf = (pod: LivePod, type: string) => pod.status?.conditions?.find((each) => each.type === type)

function isWaitingForSetUp({ state }: ContainerStatus): boolean {
  return ['ContainerCreating', 'PodInitializing'].includes(state?.waiting?.reason ?? '')
}

function endOf(pod: LivePod): number | undefined {
  if (pod.status?.phase === 'Failed' || pod.status?.phase === 'Succeeded') return 0
  // A deletion's timestamp is the end of its grace period.
  if (pod.metadata.deletionTimestamp) return Date.parse(pod.metadata.deletionTimestamp)
  return conditionOf(pod, 'DisruptionTarget')?.status === 'True' ? Number.MAX_SAFE_INTEGER : undefined
}

function unschedulable(pod: LivePod): Cause | undefined {
  const { status, reason, message } = conditionOf(pod, 'PodScheduled') ?? {}
  return status === 'False'
    ? { reason: reason ?? 'Unschedulable', message: about(pod.metadata.name, message) }
    : undefined
}

function problemOf(pod: string, container: ContainerStatus): Cause | undefined {
  const { reason = '', message = '' } = container.state?.waiting ?? {}
  if (container.state?.running || isWaitingForSetUp(container)) return undefined
  if (IMAGE_FAULTS.test(reason)) {
    // The kubelet alternates between the error and its back-off, which would rewrite the status each time.
    const detail = `the image ${container.image} cannot be pulled. Check its name and the pod's imagePullSecrets.`
    return { reason: 'ImagePullFailed', message: about(pod, detail) }
  }
  return reason === '' || reason === 'CrashLoopBackOff' ? crashOf(pod, container) : setUpProblem(pod, message, reason)
}

function lastEndOf({ state, lastState }: ContainerStatus): ContainerEnd | undefined {
  return state?.terminated ?? lastState?.terminated
}

function crashOf(pod: string, container: ContainerStatus): JobPod['crash'] {
  const end = lastEndOf(container)
  // An unknown end is a node that was restarted.
  if (!end?.finishedAt || end.exitCode === 0 || end.reason?.endsWith('Unknown')) return undefined
  const { reason, message } = explain(container.name, end)
  return { reason, message: about(pod, message), time: end.finishedAt }
}

/** The message is the end of the log, which may hold records. Only Millrace's own last words are passed on. */
function explain(container: string, { reason, exitCode, message = '' }: ContainerEnd): Cause {
  if (reason === 'OOMKilled') {
    return { reason, message: `${container} was killed at its memory limit. Raise resources.limits.memory.` }
  }
  if (message.includes('JavaScript heap out of memory')) {
    return { reason: 'OutOfMemory', message: `${container} ran out of heap. Raise resources.limits.memory.` }
  }
  if (reason === 'StartError') return { reason, message }
  const hint = `${container} ended with status ${exitCode}. See kubectl logs --previous.`
  return lastWords(message) ?? { reason: 'ContainerFailed', message: hint }
}

function lastWords(log: string): Cause | undefined {
  if (log === '') return undefined
  try {
    const { level, name, reason, msg } = JSON.parse(log.trim().split('\n').at(-1) ?? '') as Record<string, unknown>
    const isOwn = level === 'error' && ROLE_NAMES.some((role) => role === name) && typeof msg === 'string'
    return isOwn && typeof reason === 'string' && /^\w{1,64}$/.test(reason) ? { reason, message: msg } : undefined
  } catch {
    return undefined
  }
}
