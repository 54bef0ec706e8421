import { parseQuantity } from '../../common/quantity.ts'
import { type LivePod, PODS, QUOTAS } from '../../kubernetes/resources.ts'
import type { Context } from '../context.ts'
import { JOB_LABEL, ROLE_NAMES, type Role } from '../names.ts'
import type { StoredJob } from '../render/metadata.ts'
import type { ContainerLimits, Quantities, Resources } from '../render/resources.ts'
import { templateHashOf, type Version } from '../render/version.ts'
import { toJobPod } from '../status/pods.ts'
import { noneIfForbidden } from './namespaces.ts'

interface Quota {
  metadata: { name: string }
  spec: { scopes?: unknown; scopeSelector?: unknown }
  status?: { hard?: Quantities; used?: Quantities }
}

export interface PodSpec {
  containers: { resources?: Resources }[]
  initContainers?: { resources?: Resources; restartPolicy?: string }[]
}

const MAX_QUOTAS = 50
/** Two sets of the most executors that a job may have, and their drivers. */
const MAX_PODS = 2500

export interface Refused {
  version: Version
  replicas: Record<Role, number>
  /** Why each role's Deployment could not create a pod, when it last tried. */
  refusals: Record<Role, string | undefined>
  /** The revision at work. */
  running: string | undefined
}

/**
 * Says why, if a quota has no room for the new pods beside the old ones and would take them in their place.
 * New pods that are too large by themselves are no reason to stop the old ones, and nor are leftovers that will go anyway.
 */
export async function whyNoRoom(
  { client, namespaces }: Pick<Context, 'client' | 'namespaces'>,
  { metadata: { namespace, name } }: StoredJob,
  { version, replicas, refusals, running }: Refused,
): Promise<string | undefined> {
  const refuserOf = (role: Role) => /exceeded quota: ([^,]+),/.exec(refusals[role] ?? '')?.[1]
  const role = ROLE_NAMES.find(refuserOf)
  if (role === undefined) return undefined
  const [quotas, listed, limits] = await Promise.all([
    client.list<Quota>(QUOTAS, namespace, { limit: MAX_QUOTAS }).catch(noneIfForbidden),
    client.list<LivePod & { spec: PodSpec }>(PODS, namespace, {
      labelSelector: `${JOB_LABEL}=${name}`,
      limit: MAX_PODS,
    }),
    namespaces.limits(namespace),
  ])
  // Whether a quota with a scope counts the job's pods shows only when it refuses one.
  const binding = quotas.filter(
    ({ metadata, spec }) => metadata.name === refuserOf(role) || !(spec.scopes ?? spec.scopeSelector),
  )
  const pods = listed.map((pod) => ({ ...toJobPod(pod), spec: pod.spec })).filter(({ endsAt }) => endsAt !== 0)
  const fits = (going: typeof pods, wanted: PodSpec[]) => {
    const present = going.map(({ spec }) => spec)
    return binding.every((quota) => fitsInPlace(quota, present, wanted, limits))
  }
  const copies = (of: Role, count = replicas[of]) => Array<PodSpec>(count).fill(version.templates[of].spec)
  const leftovers = pods.filter(
    ({ endsAt, revision }) => endsAt !== undefined || (revision !== running && revision !== version.revision),
  )
  const made = pods.filter(
    ({ endsAt, templateHash }) => endsAt === undefined && templateHash === templateHashOf(version, role),
  )
  // After `kubectl rollout restart`, the old pods look like the new ones.
  const missing = copies(role, made.length < replicas[role] ? replicas[role] - made.length : 1)
  const allNew = ROLE_NAMES.flatMap((each) => copies(each))
  if (fits(leftovers, missing) || !fits(pods, allNew)) return undefined
  return `The ResourceQuota "${refuserOf(role)}" leaves no room for the new pods beside the old ones.`
}

/** Whether the quota would hold `wanted` once `present` have gone. */
export function fitsInPlace(
  { status }: Quota,
  present: PodSpec[],
  wanted: PodSpec[],
  limits: ContainerLimits[],
): boolean {
  return Object.entries(status?.hard ?? {}).every(([resource, hard]) => {
    const total = (pods: PodSpec[]) => pods.reduce((sum, pod) => sum + usageOf(pod, resource, limits), 0)
    const afterwards = amount(status?.used?.[resource]) - total(present) + total(wanted)
    // Thousandths of a CPU do not add up exactly in floating point.
    return total(wanted) === 0 || afterwards <= amount(hard) + 1e-6
  })
}

const amount = (quantity: string | number | undefined) => parseQuantity(quantity) ?? 0

/** What a pod counts toward one entry of a quota, such as `pods`, `cpu` or `limits.memory`. */
function usageOf({ containers, initContainers = [] }: PodSpec, entry: string, limits: ContainerLimits[]): number {
  if (entry === 'pods' || entry === 'count/pods') return 1
  const [, kind = 'requests', resource = entry] = /^(requests|limits)\.(.+)$/.exec(entry) ?? []
  const byDefault = limits
    .map((limit) => limit[kind === 'limits' ? 'default' : 'defaultRequest']?.[resource])
    .find(Boolean)
  const of = ({ resources }: { resources?: Resources }) =>
    amount(
      (kind === 'requests' ? resources?.requests?.[resource] : undefined) ?? resources?.limits?.[resource] ?? byDefault,
    )
  const lasting = [...containers, ...initContainers.filter(({ restartPolicy }) => restartPolicy === 'Always')]
  return Math.max(
    lasting.reduce((sum, container) => sum + of(container), 0),
    ...initContainers.map(of),
  )
}
