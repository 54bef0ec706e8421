import { API_VERSION, KIND, PLURAL } from '../spec/schema.ts'
import type { JobStatus } from '../spec/status.ts'

export interface Resource {
  apiVersion: string
  kind: string
  plural: string
}

const RBAC = 'rbac.authorization.k8s.io/v1'

export const JOBS: Resource = { apiVersion: API_VERSION, kind: KIND, plural: PLURAL }
export const CONFIG_MAPS: Resource = { apiVersion: 'v1', kind: 'ConfigMap', plural: 'configmaps' }
export const SECRETS: Resource = { apiVersion: 'v1', kind: 'Secret', plural: 'secrets' }
export const SERVICES: Resource = { apiVersion: 'v1', kind: 'Service', plural: 'services' }
export const SERVICE_ACCOUNTS: Resource = { apiVersion: 'v1', kind: 'ServiceAccount', plural: 'serviceaccounts' }
export const DEPLOYMENTS: Resource = { apiVersion: 'apps/v1', kind: 'Deployment', plural: 'deployments' }
export const ROLES: Resource = { apiVersion: RBAC, kind: 'Role', plural: 'roles' }
export const ROLE_BINDINGS: Resource = { apiVersion: RBAC, kind: 'RoleBinding', plural: 'rolebindings' }
export const PODS: Resource = { apiVersion: 'v1', kind: 'Pod', plural: 'pods' }
export const NODES: Resource = { apiVersion: 'v1', kind: 'Node', plural: 'nodes' }
export const NAMESPACES: Resource = { apiVersion: 'v1', kind: 'Namespace', plural: 'namespaces' }
export const LIMIT_RANGES: Resource = { apiVersion: 'v1', kind: 'LimitRange', plural: 'limitranges' }
export const QUOTAS: Resource = { apiVersion: 'v1', kind: 'ResourceQuota', plural: 'resourcequotas' }
export const EVENTS: Resource = { apiVersion: 'v1', kind: 'Event', plural: 'events' }
export const LEASES: Resource = { apiVersion: 'coordination.k8s.io/v1', kind: 'Lease', plural: 'leases' }
export const CONTROLLER_REVISIONS: Resource = {
  apiVersion: 'apps/v1',
  kind: 'ControllerRevision',
  plural: 'controllerrevisions',
}
export const ENDPOINT_SLICES: Resource = {
  apiVersion: 'discovery.k8s.io/v1',
  kind: 'EndpointSlice',
  plural: 'endpointslices',
}
export const DISRUPTION_BUDGETS: Resource = {
  apiVersion: 'policy/v1',
  kind: 'PodDisruptionBudget',
  plural: 'poddisruptionbudgets',
}
export const NETWORK_POLICIES: Resource = {
  apiVersion: 'networking.k8s.io/v1',
  kind: 'NetworkPolicy',
  plural: 'networkpolicies',
}

/** The namespace of an object that has none is empty. */
export interface ObjectName {
  namespace: string
  name: string
}

export interface OwnerReference {
  apiVersion: string
  kind: string
  name: string
  uid: string
  controller?: boolean
  blockOwnerDeletion?: boolean
}

export interface Metadata extends ObjectName {
  /** In a write, a precondition. */
  uid?: string
  /** In a write, a precondition. */
  resourceVersion?: string
  labels?: Record<string, string>
  annotations?: Record<string, string>
  ownerReferences?: OwnerReference[]
}

/** An object as it is sent, without the `apiVersion` and `kind` that its `Resource` supplies. */
export interface Manifest {
  [field: string]: unknown
  metadata: Metadata
}

/** An object as the server returns it: plain JSON, typed only as far as Millrace reads it. */
export interface LiveObject {
  metadata: Metadata & {
    uid: string
    resourceVersion: string
    generation?: number
    deletionTimestamp?: string
    managedFields?: {
      manager: string
      operation: string
      fieldsV1?: Record<string, Record<string, unknown> | undefined>
    }[]
  }
}

export interface LiveConfigMap extends LiveObject {
  data?: Record<string, string>
  binaryData?: Record<string, string>
}

interface Condition {
  type: string
  status: string
  reason?: string
  message?: string
}

export interface ContainerEnd {
  exitCode: number
  reason?: string
  message?: string
  finishedAt?: string
}

export interface ContainerStatus {
  name: string
  image: string
  restartCount: number
  /** Whether it has passed its startup probe. */
  started?: boolean
  ready?: boolean
  state?: {
    waiting?: { reason?: string; message?: string }
    running?: { startedAt?: string }
    terminated?: ContainerEnd
  }
  lastState?: { terminated?: ContainerEnd }
}

export interface LivePod extends LiveObject {
  spec: { nodeName?: string; serviceAccountName?: string }
  status?: {
    phase?: string
    startTime?: string
    podIP?: string
    hostIP?: string
    conditions?: Condition[]
    initContainerStatuses?: ContainerStatus[]
    containerStatuses?: ContainerStatus[]
  }
}

export interface LiveDeployment extends LiveObject {
  spec: {
    replicas: number
    strategy: { rollingUpdate?: { maxSurge?: number | string } }
    template: { spec: { terminationGracePeriodSeconds?: number } }
  }
  status?: { conditions?: Condition[]; replicas?: number; updatedReplicas?: number }
}

/** The rest of the spec is left out on purpose: it must go through `checkJob`. */
export interface LiveJob extends LiveObject {
  spec?: {
    savepoints?: { url: string; token?: string }
    suspend?: boolean
    driver?: { podTemplate?: { spec?: { serviceAccountName?: string } } }
    executors?: { autoscale?: unknown }
    sources?: { name: string; endingOffsets?: unknown }[]
  }
  status?: JobStatus
}

/** The server leaves the namespace out where there is none. */
export function keyOf({ namespace = '', name }: { namespace?: string; name: string }): string {
  return `${namespace}/${name}`
}

export function parseKey(key: string): ObjectName {
  const [namespace = '', name = ''] = key.split('/')
  return { namespace, name }
}

/** Without a namespace, the collection spans all of them. */
export function collectionPath({ apiVersion, plural }: Resource, namespace?: string): string {
  const root = apiVersion === 'v1' ? '/api/v1' : `/apis/${apiVersion}`
  return !namespace ? `${root}/${plural}` : `${root}/namespaces/${encodeURIComponent(namespace)}/${plural}`
}

export function objectPath(resource: Resource, { namespace, name }: ObjectName): string {
  return `${collectionPath(resource, namespace)}/${encodeURIComponent(name)}`
}
