import { messageOf, toFailure } from '../common/errors.ts'
import { hashOf } from '../common/hash.ts'
import type { Logger } from '../common/log.ts'
import type { KubeClient } from '../kubernetes/client.ts'
import { isApiError } from '../kubernetes/errors.ts'
import type { Informer } from '../kubernetes/informer.ts'
import { JOBS, keyOf, type LiveJob } from '../kubernetes/resources.ts'
import { checkJob } from '../spec/check.ts'
import { ensureCheckpoint } from './checkpoint.ts'
import type { Children } from './children.ts'
import { resolveCode } from './code.ts'
import type { Next } from './queue.ts'
import { render } from './render.ts'
import { invalidSpec, isStall } from './stall.ts'
import { type Outcome, statusOf } from './status.ts'

export interface Context {
  client: KubeClient
  jobs: Informer<LiveJob>
  children: Children
  image: string
  log: Logger
}

/** Code and checkpoint ConfigMaps and other people's objects are not watched; these visits notice their changes. */
const RESYNC_MS = 30_000
const STALLED_RESYNC_MS = 5000

/** One pass over one job, from whatever state it is in. Safe to repeat, and to interrupt anywhere. */
export async function reconcile(context: Context, key: string): Promise<Next> {
  const job = context.jobs.get(key)
  // Owner references do the deleting, so there is no finalizer that could hang.
  if (job === undefined || job.metadata.deletionTimestamp !== undefined) {
    context.children.forget(key)
    return { kind: 'forget' }
  }
  let outcome: Outcome
  try {
    outcome = await deploy(context, job)
  } catch (error) {
    const kind = isStall(error) ? 'stalled' : 'retrying'
    await report(context, job, { kind, reason: toFailure(error).code, message: messageOf(error) })
    if (kind === 'retrying') throw error
    return { kind: 'revisit', afterMs: STALLED_RESYNC_MS }
  }
  await report(context, job, outcome)
  return { kind: 'revisit', afterMs: RESYNC_MS }
}

async function deploy({ client, children, image }: Context, live: LiveJob): Promise<Outcome> {
  const checked = checkJob(live)
  if (!checked.ok) throw invalidSpec(checked.problems)
  const { namespace, name, uid } = live.metadata
  const job = { ...checked.value, metadata: { namespace, name, uid } }
  const progress = live.status?.progress
  const completedRevision = progress?.state === 'Completed' ? progress.revision : undefined
  const rendered = render(job, { image, completedRevision, code: await resolveCode(client, namespace, job.spec.code) })
  await ensureCheckpoint(client, job.metadata)
  await children.converge(live, rendered.children)
  await children.prune(live, rendered.revision)
  return { kind: 'applied', revision: rendered.revision, executors: rendered.executors }
}

async function report({ client, children, log }: Context, job: LiveJob, outcome: Outcome): Promise<void> {
  const observed = {
    outcome,
    driver: children.deployment(job, 'driver'),
    executors: children.deployment(job, 'executor'),
  }
  const status = statusOf(job, observed, new Date())
  if (hashOf(status) === hashOf({ ...job.status, progress: undefined })) return
  // The version keeps a pass that worked from an outdated copy from moving `revision` back.
  const { namespace, name, resourceVersion } = job.metadata
  try {
    const manifest = { metadata: { namespace, name, resourceVersion }, status }
    await client.apply(JOBS, manifest, { subresource: 'status', force: true })
  } catch (error) {
    if (isApiError(error, 'ApiNotFound')) return
    throw error
  }
  const { phase, revision, conditions } = status
  log.info({ job: keyOf(job.metadata), phase, revision, reason: conditions?.[0]?.reason }, 'Status changed')
}
