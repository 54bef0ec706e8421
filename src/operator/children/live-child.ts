import { parseQuantity } from '../../common/quantity.ts'
import type { LiveDeployment, LiveObject } from '../../kubernetes/resources.ts'
import { GROUP } from '../../spec/schema.ts'
import { FIELD_MANAGER } from '../names.ts'

/** A job's object as the cache keeps it. */
export interface LiveChild extends LiveObject {
  /** All but its metadata and status, as JSON, which takes a fraction of the memory. */
  content: string
  /** Why a Deployment cannot create pods. A quota or an admission policy shows only here. */
  refusal?: string
  /** Whether a Deployment has pods of an earlier template. */
  hasOldPods: boolean
  /** Whether someone has set a field of its spec that applying would leave in place. */
  hasForeignFields: boolean
  /** False while the operator has only created it. */
  wasApplied: boolean
}

type Raw = LiveObject & Record<string, unknown> & Pick<LiveDeployment, 'status'>

export function toLiveChild(object: LiveObject): LiveChild {
  const { apiVersion: _version, kind: _kind, metadata, status, ...content } = object as Raw
  const { namespace, name, uid, resourceVersion, labels, annotations, ownerReferences, managedFields } = metadata
  return {
    metadata: {
      namespace,
      name,
      uid,
      resourceVersion,
      labels,
      annotations: ownAnnotations(annotations),
      ownerReferences,
    },
    content: JSON.stringify(content.immutable ? {} : content),
    refusal: status?.conditions?.find((each) => each.type === 'ReplicaFailure' && each.status === 'True')?.message,
    hasOldPods: (status?.replicas ?? 0) > (status?.updatedReplicas ?? 0),
    wasApplied: (managedFields ?? []).some(
      ({ manager, operation }) => manager === FIELD_MANAGER && operation === 'Apply',
    ),
    hasForeignFields: (managedFields ?? []).some(
      ({ manager, fieldsV1 }) => manager !== FIELD_MANAGER && isEdit(fieldsV1?.['f:spec']),
    ),
  }
}

/** Keeps Millrace's annotations. One of them is a hash of all that was applied, so the cache needs no others. */
export function ownAnnotations(annotations: Record<string, string> = {}): Record<string, string> {
  return Object.fromEntries(Object.entries(annotations).filter(([key]) => key.startsWith(`${GROUP}/`)))
}

/** A template's metadata is left to others: `kubectl rollout restart` writes there. */
function isEdit({ 'f:template': template = {}, 'f:replicas': _replicas, ...others }: Record<string, unknown> = {}) {
  return Object.keys(others).length > 0 || 'f:spec' in (template as object)
}

/** Whether `live` has all that `wanted` has. The server adds defaults, drops empty values and rewrites quantities. */
export function covers(live: unknown, wanted: unknown, field = ''): boolean {
  if (wanted === undefined) return true
  if (wanted === null || typeof wanted !== 'object') {
    if (live === wanted || (live === undefined && !wanted && field !== 'automountServiceAccountToken')) return true
    return QUANTITIES.test(field) && parseQuantity(live) === parseQuantity(wanted)
  }
  const present = (live ?? {}) as Record<string, unknown>
  const isWhole = Array.isArray(wanted) || field === 'selector' || field === 'matchLabels'
  if (isWhole && Object.keys(present).length !== Object.keys(wanted).length) return false
  return Object.entries(wanted).every(([key, value]) => covers(present[key], value, key))
}

const QUANTITIES = /^(cpu|memory|ephemeral-storage|sizeLimit)$/
