import { keyOf, type LiveJob } from '../../kubernetes/resources.ts'
import { checkParsed, parseJob } from '../../spec/check.ts'
import { invalidSpec } from '../../spec/problems.ts'
import type { JobSpec } from '../../spec/schema.ts'
import { ensureCheckpoint } from '../children/checkpoint.ts'
import { type Children, deploymentSpecOf } from '../children/children.ts'
import type { Context, Notes } from '../context.ts'
import { resolveCode } from '../inputs/code.ts'
import { type Refused, whyNoRoom } from '../inputs/quota.ts'
import { findMounts, hashVariables } from '../inputs/references.ts'
import { perRole, REVISION_LABEL, type Role, TEMPLATE_ANNOTATION } from '../names.ts'
import { onPlatform } from '../platform.ts'
import type { StoredJob } from '../render/metadata.ts'
import { templateHashOf, type Version, versionOf } from '../render/version.ts'
import { executorsOf } from '../scaling.ts'
import type { JobPod } from '../status/pods.ts'
import { isOverLimit } from '../status/restarts.ts'
import type { Cause } from '../status/verdict.ts'
import { fallbackVersion, isOperatorUpgrade, lastGoodOf, liveVersion, memoryFor, secretsChangedAt } from './choice.ts'
import type { DeploymentFacts, Situation } from './decide.ts'

export const NO_ROOM_MS = 3000

/** One pass over one job. */
export interface Pass {
  live: LiveJob
  children: Children
  pods: JobPod[]
  notes: Notes
  now: number
}

export interface Observed {
  /** With the platform's defaults and bounds. */
  job: StoredJob
  /** What the spec asks for. */
  wanted: Version
  /** What should run: the wanted one, the last good one, or the present one until its turn to be upgraded. */
  version: Version
  /** The version to keep for a rollback. */
  fallback: Version | undefined
  /** Whether the job waits for its turn to be restarted by a new operator. */
  isHeld: boolean
  /** Says so if the platform allows fewer executors than the job asks for. */
  limited: Cause | undefined
  situation: Situation
}

/** Reads all that a decision depends on. */
export async function observe(context: Context, pass: Pass): Promise<Observed> {
  const { live, children, pods, now } = pass
  const { namespace, name, uid } = live.metadata
  const given = parseJob(live)
  if (!given.ok) throw invalidSpec(given.problems)
  const { spec, limited } = onPlatform(given.value.spec, context.platform)
  const checked = checkParsed({ ...given.value, spec })
  if (!checked.ok) throw invalidSpec(checked.problems)
  const job = { ...checked.value, metadata: { namespace, name, uid } }
  // This comes first, so that a change of deletionPolicy holds also while the job waits for its code.
  await keepCheckpoint(context, pass, job)
  const wanted = await wantedVersion(context, pass, job, given.value.spec)
  const { version, fallback, isStopped, isHeld } = choose(context, pass, job, wanted)
  const replicas = { driver: isStopped ? 0 : 1, executor: isStopped ? 0 : executorsOf(spec, live.status?.autoscale) }
  const situation = {
    revision: version.revision,
    templateHashes: perRole((role) => templateHashOf(version, role)),
    replicas,
    strategy: spec.rolloutStrategy,
    noRoom: await lastingLackOfRoom(context, pass, job, { version, replicas }),
    status: live.status,
    deployments: perRole((role) => deploymentFacts(children, role)),
    pods,
    now,
  }
  return { job, wanted, version, fallback, isHeld, limited, situation }
}

/** A quota's figures lag behind pods that have just gone, so one look is not enough to interrupt a job for. */
async function lastingLackOfRoom(
  context: Context,
  pass: Pass,
  job: StoredJob,
  wanted: Pick<Refused, 'version' | 'replicas'>,
) {
  const { live, notes, now } = pass
  const refused = { ...wanted, refusals: refusalsOf(pass, wanted.version), running: live.status?.revision }
  const why = live.status?.rollout && (await whyNoRoom(context, job, refused))
  notes.noRoomSince = why ? (notes.noRoomSince ?? now) : undefined
  return now - (notes.noRoomSince ?? now) >= NO_ROOM_MS ? why : undefined
}

/** Why each of the job's Deployments cannot create the pods of `version`. A refusal of another version's pods does not count. */
export function refusalsOf({ children }: Pass, version: Version): Record<Role, string | undefined> {
  return perRole((role) => {
    const refusal = children.deployment(role)?.refusal
    const isOfVersion = refusal && deploymentFacts(children, role)?.templateHash === templateHashOf(version, role)
    return isOfVersion ? refusal : undefined
  })
}

async function wantedVersion(context: Context, { live }: Pass, job: StoredJob, given: JobSpec): Promise<Version> {
  const { references, namespaces, platform } = context
  const read = references.readerFor(live.metadata)
  return versionOf(job, {
    given,
    image: platform.jobDefaults.image ?? context.image,
    code: await resolveCode(read, job.spec.code),
    variables: await hashVariables(read, job.spec),
    secretsChangedAt: job.spec.rollOnSecretChange ? secretsChangedAt(live.status) : undefined,
    mounts: await findMounts(read, job),
    surroundings: {
      limits: await namespaces.limits(job.metadata.namespace),
      pullSecrets: await namespaces.pullSecrets(job, platform.jobDefaults.imagePullSecrets),
      isOpenShift: platform.openShift,
    },
  })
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
    // A job without a status has adopted those pods, and its own need not wait for a turn.
    status?.specHash !== undefined &&
    !isStopped &&
    isOperatorUpgrade(live, wanted) &&
    !rolledBack &&
    !gate.enter(keyOf(metadata), wanted.specHash, status)
  const lastGood = lastGoodOf(status)
  const needsFallback = spec.rollbackOnFailure && lastGood && lastGood !== wanted.revision && !isHeld
  const fallback = needsFallback ? fallbackVersion(children, name, lastGood, live) : undefined
  return { version: isHeld ? live : ((rolledBack && fallback) ?? wanted), fallback, isStopped, isHeld }
}

function deploymentFacts(children: Children, role: Role): DeploymentFacts | undefined {
  const live = children.deployment(role)
  if (live === undefined) return undefined
  const { replicas, template } = deploymentSpecOf(live)
  return {
    revision: live.metadata.labels?.[REVISION_LABEL],
    templateHash: template.metadata.annotations?.[TEMPLATE_ANNOTATION],
    replicas,
    hasOldPods: live.hasOldPods,
  }
}

/** Checkpoints are not watched, since they change with every batch. The driver says when its own is gone. */
async function keepCheckpoint({ client }: Context, { live, notes }: Pass, job: StoredJob): Promise<void> {
  const { generation } = live.metadata
  if (notes.checkpointOfGeneration === generation && live.status?.progress?.reason !== 'CheckpointMissing') return
  await ensureCheckpoint(client, job, live.status?.phase === undefined)
  notes.checkpointOfGeneration = generation
}
