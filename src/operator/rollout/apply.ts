import type { Found } from '../children/children.ts'
import { ensureSecret } from '../children/secret.ts'
import type { Context } from '../context.ts'
import type { FoundTopology } from '../inputs/topology.ts'
import { REVISION_LABEL } from '../names.ts'
import { render } from '../render/render.ts'
import type { Version } from '../render/version.ts'
import { liveDrivers } from '../status/pods.ts'
import type { Rollout } from './decide.ts'
import type { Observed, Pass } from './observe.ts'

/** Makes the job's objects what the decision says. Returns where the brokers are, for a job that asks. */
export async function apply(
  context: Context,
  pass: Pass,
  { job, version, fallback, situation }: Observed,
  { revision, replicas, held, stopsFirst }: Rollout,
): Promise<FoundTopology | undefined> {
  const { networkPolicy, platform } = context
  const { children, pods, now } = pass
  const found = situation.replicas.driver === 0 ? undefined : await context.topology.find(job, pods)
  const drivers = liveDrivers(pods, now)
  const extras = { topology: found?.topology, networkPolicy, hasPeerService: platform.serviceMesh }
  const rendered = render(job, { version, fallback, replicas, stopsFirst, drivers, ...extras })
  await children.converge(rendered, held, (others) => keepSecret(context, pass, version, others))
  for (const role of held) await children.scale(role, replicas[role])
  // A pod that is stopping has read its files. Any other may be started again.
  const inUse = pods.flatMap((pod) => (pod.endsAt === undefined ? pod.revision : []))
  await children.prune(rendered, [revision, version.revision, fallback?.revision, ...inUse])
  return found
}

/** Scales a suspended job to zero, the driver first, even though its spec cannot be rendered. */
export async function stopAsItIs({ children, pods, now }: Pass): Promise<void> {
  await children.scale('driver', 0)
  if (liveDrivers(pods, now).length > 0) return
  await children.scale('executor', 0)
}

/** Secrets are not watched. A revision's is made before its first pod, and again when a pod finds it missing. */
async function keepSecret(
  { client }: Context,
  { children, pods }: Pass,
  version: Version,
  found: Found[],
): Promise<void> {
  const settings = found.find(({ manifest }) => manifest.immutable)
  if (settings?.live === undefined || version.files === undefined) return
  const { name } = settings.live.metadata
  const isMissed = pods.some(({ problem }) => problem?.message.includes(`"${name}" not found`))
  const deployed = children.deployment('driver')?.metadata.labels?.[REVISION_LABEL]
  if (isMissed || deployed !== version.revision)
    await ensureSecret(
      client,
      { ...settings.manifest.metadata, uid: settings.live.metadata.uid },
      version.files.secrets,
    )
}
