import { MillraceError } from '../../common/errors.ts'
import type { KubeClient } from '../../kubernetes/client.ts'
import { refusal } from '../../kubernetes/errors.ts'
import { JOBS, type LiveObject, type Resource } from '../../kubernetes/resources.ts'
import { KIND } from '../../spec/schema.ts'
import { JOB_LABEL, MANAGED_BY_LABEL } from '../names.ts'
import { stall } from '../stall.ts'

interface Job {
  metadata: { name: string; uid: string }
}

export function isOwnedBy(job: Job, { metadata }: LiveObject): boolean {
  return metadata.ownerReferences?.some(({ uid }) => uid === job.metadata.uid) ?? false
}

/**
 * An object belongs to the job that owns it. So does one that Millrace made for a job of this name and that nothing
 * controls, which is how an orphaning delete or a restore from a backup leaves it.
 */
export function belongsTo(job: Job, live: LiveObject): boolean {
  const { labels, ownerReferences = [] } = live.metadata
  const isLabelled = labels?.[JOB_LABEL] === job.metadata.name && labels[MANAGED_BY_LABEL] === 'millrace'
  return isOwnedBy(job, live) || (isLabelled && !ownerReferences.some(({ controller }) => controller))
}

/** Throws while an object of an earlier job of the same name awaits the garbage collector. */
export function assertNoEarlierOwner({ metadata: job }: Job, what: string, live: LiveObject) {
  if (
    !live.metadata.ownerReferences?.some(({ kind, name, uid }) => kind === KIND && name === job.name && uid !== job.uid)
  )
    return
  const message = `${what} belongs to an earlier job of this name. Waiting for Kubernetes to delete it.`
  throw new MillraceError('EarlierJobRemains', message, { retriable: true })
}

export function assertBelongs(job: Job, resource: Resource, live: LiveObject): void {
  if (belongsTo(job, live)) return
  const what = `${resource.kind} "${live.metadata.name}"`
  assertNoEarlierOwner(job, what, live)
  throw stall('NameConflict', `${what} exists and does not belong to this job. Delete it, or rename the job.`)
}

/** The cache may not show yet that the job is being deleted. Adopting its orphans then would have them deleted with it. */
export async function assertMayAdopt(client: KubeClient, { metadata }: LiveObject): Promise<void> {
  const now = (await client.get(JOBS, metadata, 'status'))?.metadata
  if (now?.uid !== metadata.uid || now.deletionTimestamp !== undefined)
    throw refusal('the adoption of objects', 409, 'The job is being deleted.')
}
