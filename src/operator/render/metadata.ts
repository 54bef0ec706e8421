import type { Manifest, Metadata, OwnerReference, Resource } from '../../kubernetes/resources.ts'
import { API_VERSION, type KafkaStreamJob, KIND } from '../../spec/schema.ts'
import { JOB_LABEL, MANAGED_BY_LABEL } from '../names.ts'

/** A valid job that is stored in a cluster. */
export type StoredJob = KafkaStreamJob & { metadata: { namespace: string; uid: string } }

export interface Child {
  resource: Resource
  manifest: Manifest
}

export function labelsOf({ metadata, spec }: StoredJob): Record<string, string> {
  return { ...spec.commonLabels, [MANAGED_BY_LABEL]: 'millrace', [JOB_LABEL]: metadata.name }
}

/** The reference leaves out `blockOwnerDeletion`, or a pod on a dead node would hold up the job's deletion for ever. */
export function referenceTo({ metadata: { name, uid } }: StoredJob): OwnerReference {
  return { apiVersion: API_VERSION, kind: KIND, name, uid, controller: true }
}

export function owned(job: StoredJob, name: string, labels: Record<string, string> = {}): Metadata {
  const { namespace } = job.metadata
  return {
    namespace,
    name,
    labels: { ...labelsOf(job), ...labels },
    annotations: job.spec.commonAnnotations,
    ownerReferences: [referenceTo(job)],
  }
}
