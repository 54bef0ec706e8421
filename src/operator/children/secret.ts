import { randomBytes } from 'node:crypto'
import type { KubeClient } from '../../kubernetes/client.ts'
import { isApiError } from '../../kubernetes/errors.ts'
import { type Metadata, SECRETS } from '../../kubernetes/resources.ts'
import { OWN_SECRET } from '../../spec/client/inline-secrets.ts'

/**
 * Makes a revision's Secret, unless it is there: the key of its pods, and passwords from the manifest. The operator may
 * only create Secrets, so it cannot read, change or delete even this one. The revision's ConfigMap owns it,
 * so Kubernetes deletes the two together.
 */
export async function ensureSecret(
  client: KubeClient,
  settings: Metadata & { uid: string },
  secrets: Record<string, string>,
): Promise<void> {
  const { namespace, name, uid, labels, annotations } = settings
  const ownerReferences = [{ apiVersion: 'v1', kind: 'ConfigMap', name, uid }]
  const stringData = { ...secrets, [OWN_SECRET.key]: randomBytes(32).toString('hex') }
  try {
    await client.create(SECRETS, { metadata: { namespace, name, labels, annotations, ownerReferences }, stringData })
  } catch (error) {
    if (!isApiError(error, 'ApiConflict')) throw error
  }
}
