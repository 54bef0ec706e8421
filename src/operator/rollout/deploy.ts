import { DEPLOYMENTS, keyOf, type LiveJob } from '../../kubernetes/resources.ts'
import { checkJob } from '../../spec/check.ts'
import type { JobSpec } from '../../spec/schema.ts'
import { ensureCheckpoint } from '../children/checkpoint.ts'
import type { Children, Found } from '../children/children.ts'
import { ensureSecret } from '../children/secret.ts'
import type { Context, Notes } from '../context.ts'
import { resolveCode } from '../inputs/code.ts'
import { findMounts, hashVariables } from '../inputs/references.ts'
import { nameOf, REVISION_LABEL } from '../names.ts'
import type { StoredJob } from '../render/metadata.ts'
import { render } from '../render/render.ts'
import { type Version, versionOf } from '../render/version.ts'
import { executorsOf } from '../scaling.ts'
import { invalidSpec } from '../stall.ts'
import type { JobPod } from '../status/pods.ts'
import { isOverLimit } from '../status/restarts.ts'
import type { Cause } from '../status/verdict.ts'
import { fallbackVersion, isOperatorUpgrade, lastGoodOf, liveVersion, memoryFor } from './choice.ts'

/** One pass over one job. */
export interface Pass {
  live: LiveJob
  children: Children
  pods: JobPod[]
  notes: Notes
  now: number
}

export interface Deployed {
  spec: JobSpec
  /** Of the spec, also where another version runs. */
  specHash: string
  wantedRevision: string
  version: Version
  executors: number
  /** The old driver has yet to stop, so the Deployments are not as rendered. */
  isDraining: boolean
  /** It waits for its turn to be restarted by a new operator. */
  isHeld: boolean
  rollback: 'possible' | 'unsafe' | undefined
  prefersBrokers: boolean
  warning: Cause | undefined
}

/** Takes the job's objects one step toward its spec and the decisions in its status. */
export async function deploy(context: Context, pass: Pass): Promise<Deployed> {
  const { references, image, networkPolicy } = context
  const { live, children, pods } = pass
  const read = references.readerFor(live.metadata)
  const checked = checkJob(live)
  if (!checked.ok) throw invalidSpec(checked.problems)
  const { namespace, name, uid } = live.metadata
  const job = { ...checked.value, metadata: { namespace, name, uid } }
  const { spec } = job
  // First, so that a change of deletionPolicy holds also while the job waits for its code.
  await keepCheckpoint(context, pass, job)
  const [code, variables] = [await resolveCode(read, spec.code), await hashVariables(read, spec)]
  const wanted = versionOf(job, { image, code, variables, mounts: await findMounts(read, job) })
  const { version, fallback, isStopped, isHeld } = choose(context, pass, job, wanted)
  const executors = isStopped ? 0 : executorsOf(spec, live.status?.autoscale)
  const { topology, warning } = (isStopped ? undefined : await context.topology.find(job, pods)) ?? {}
  const replicas = { driver: isStopped ? 0 : 1, executor: executors }
  const rendered = render(job, { version, replicas, fallback, topology, networkPolicy })

  const isDraining = hasDriver(pass, isStopped ? undefined : version.revision)
  await children.converge(rendered, !isDraining, (found) => keepSecret(context, pass, version, found))
  if (isDraining) await children.stop(nameOf(name, 'driver'))
  else await children.prune(rendered, [version.revision, fallback?.revision ?? version.revision])
  const rollback = fallback && (fallback.storageHash === wanted.storageHash ? 'possible' : 'unsafe')
  const prefersBrokers = topology !== undefined
  return {
    spec,
    specHash: wanted.specHash,
    wantedRevision: wanted.revision,
    version,
    executors,
    isDraining,
    isHeld,
    rollback,
    prefersBrokers,
    warning,
  }
}

/** For a job that is suspended and cannot be rendered. */
export async function stopAsItIs(pass: Pass): Promise<void> {
  const { name } = pass.live.metadata
  await pass.children.stop(nameOf(name, 'driver'))
  if (!hasDriver(pass, undefined)) await pass.children.stop(nameOf(name, 'executor'))
}

function choose(
  { gate }: Context,
  { live: { metadata, status }, children }: Pass,
  { spec }: StoredJob,
  wanted: Version,
) {
  const { name } = metadata
  const { rolledBack, restarts, completionTime } = memoryFor(status, wanted.specHash, wanted.revision)
  const isStopped = Boolean(spec.suspend || completionTime) || isOverLimit(restarts, spec.backoffLimit)
  const live = liveVersion(children, name)
  const isHeld =
    live !== undefined &&
    !isStopped &&
    isOperatorUpgrade(live, wanted) &&
    !rolledBack &&
    !gate.enter(keyOf(metadata), wanted.specHash, status)
  const lastGood = lastGoodOf(status)
  const needsFallback = spec.rollbackOnFailure && lastGood && lastGood !== wanted.revision && !isHeld
  const fallback = needsFallback ? fallbackVersion(children, name, lastGood, live) : undefined
  return { version: isHeld ? live : ((rolledBack && fallback) ?? wanted), fallback, isStopped, isHeld }
}

/**
 * Whether a driver of another revision may still be in a batch, for which it needs its executors.
 * One on a dead node is waited for only through its grace period. It is fenced after that.
 */
function hasDriver({ live, children, pods, now }: Pass, otherThan: string | undefined): boolean {
  if (children.get(DEPLOYMENTS, nameOf(live.metadata.name, 'driver')) === undefined) return false
  // Once the switch is made, a straggler must not stop the new driver.
  if (otherThan !== undefined && deployedRevision(children, live) === otherThan) return false
  return pods.some(({ role, node, endsAt = Infinity }) => role === 'driver' && node && endsAt > now)
}

export function deployedRevision(children: Children, { metadata }: LiveJob): string | undefined {
  return children.get(DEPLOYMENTS, nameOf(metadata.name, 'driver'))?.metadata.labels?.[REVISION_LABEL]
}

/** Checkpoints are not watched, since they change with every batch. The driver says when its own is gone. */
async function keepCheckpoint({ client }: Context, { live, notes }: Pass, job: StoredJob): Promise<void> {
  const { generation } = live.metadata
  if (notes.checkpointOfGeneration === generation && live.status?.progress?.reason !== 'CheckpointMissing') return
  await ensureCheckpoint(client, job, live.status?.phase === undefined)
  notes.checkpointOfGeneration = generation
}

/** Secrets are not watched. A revision's is made before its first pod, and again when a pod finds it missing. */
async function keepSecret(
  { client }: Context,
  { live, children, pods }: Pass,
  version: Version,
  found: Found[],
): Promise<void> {
  const settings = found.find(({ manifest }) => manifest.immutable)?.live
  if (settings === undefined || version.files === undefined) return
  const isMissed = pods.some(({ problem }) => problem?.message.includes(`"${settings.metadata.name}" not found`))
  if (isMissed || deployedRevision(children, live) !== version.revision)
    await ensureSecret(client, settings, version.files.secrets)
}
