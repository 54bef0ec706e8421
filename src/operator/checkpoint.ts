import { checkpointOf } from '../kubernetes/checkpoint-name.ts'
import type { KubeClient } from '../kubernetes/client.ts'
import { CONFIG_MAPS, type ObjectName } from '../kubernetes/resources.ts'
import { CHECKPOINT_LABEL } from './names.ts'
import { stall } from './stall.ts'

/**
 * Creates the job's checkpoint ConfigMap, empty, unless it is there. The driver cannot, because RBAC has no way to
 * limit `create` to one name. It has no owner, so that a job that is deleted and applied again resumes.
 */
export async function ensureCheckpoint(client: KubeClient, job: ObjectName): Promise<void> {
  const checkpoint = checkpointOf(job)
  const live = await client.get(CONFIG_MAPS, checkpoint)
  if (live === undefined) {
    const labels = { 'app.kubernetes.io/managed-by': 'millrace', [CHECKPOINT_LABEL]: job.name }
    await client.create(CONFIG_MAPS, { metadata: { ...checkpoint, labels } })
  } else if (live.metadata.labels?.[CHECKPOINT_LABEL] !== job.name) {
    const advice = `Rename the job or, if it is this job's checkpoint, label it ${CHECKPOINT_LABEL}=${job.name}.`
    throw stall('NameConflict', `ConfigMap "${checkpoint.name}" exists and was not made for this job. ${advice}`)
  }
}
