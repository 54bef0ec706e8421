import { checkpointOf, topologyMapOf } from '../../kubernetes/job-objects.ts'
import {
  CONFIG_MAPS,
  CONTROLLER_REVISIONS,
  DEPLOYMENTS,
  DISRUPTION_BUDGETS,
  NETWORK_POLICIES,
  ROLE_BINDINGS,
  ROLES,
  SERVICE_ACCOUNTS,
  SERVICES,
} from '../../kubernetes/resources.ts'
import { GROUP, PLURAL } from '../../spec/schema.ts'
import { TOPOLOGY_KEY, type Topology } from '../../spec/topology.ts'
import {
  JOB_LABEL,
  nameOf,
  peersName,
  REVISION_LABEL,
  ROLE_NAMES,
  type Role,
  revisionName,
  SPEC_ANNOTATION,
  STORAGE_ANNOTATION,
  selectorOf,
} from '../names.ts'
import type { JobPod } from '../status/pods.ts'
import { type Child, owned, type StoredJob } from './metadata.ts'
import { JOB_FILE_KEY, PORTS } from './pods.ts'
import { SNAPSHOT_VERSION, type Version } from './version.ts'

/** What rendering needs to know beyond the job. */
export interface Facts {
  version: Version
  replicas: Record<Role, number>
  /** The Deployments that may remove old pods before the new ones are ready. */
  stopsFirst?: Role[]
  /** The driver pods that run, or are about to. */
  drivers?: JobPod[]
  /** The version to keep for a rollback. */
  fallback?: Version
  topology?: Topology
  networkPolicy?: boolean
  hasPeerService?: boolean
}

/** Everything that a job owns. Pure. What pods need comes before them, and the driver before its executors. */
export function render(job: StoredJob, facts: Facts): Child[] {
  const { version, fallback, topology } = facts
  const optional = [
    version.files && settings(job, version),
    fallback && snapshot(job, fallback),
    topology && topologyMap(job, topology),
    facts.networkPolicy && networkPolicy(job),
    facts.hasPeerService && peerService(job),
    facts.replicas.executor > 1 && disruptionBudget(job),
  ]
  return [
    ...optional.flatMap((child) => child || []),
    ...access(job, facts),
    service(job),
    ...ROLE_NAMES.map((role) => deployment(job, role, facts)),
  ]
}

function ofRevision(job: StoredJob, { revision }: Version) {
  return owned(job, revisionName(job.metadata.name, revision), { [REVISION_LABEL]: revision })
}

function settings(job: StoredJob, version: Version): Child {
  const data = { [JOB_FILE_KEY]: version.files?.job }
  return { resource: CONFIG_MAPS, manifest: { metadata: ofRevision(job, version), immutable: true, data } }
}

function snapshot(job: StoredJob, version: Version): Child {
  const data = { version: SNAPSHOT_VERSION, ...version, files: undefined }
  return { resource: CONTROLLER_REVISIONS, manifest: { metadata: ofRevision(job, version), revision: 1, data } }
}

function topologyMap(job: StoredJob, topology: Topology): Child {
  const metadata = owned(job, topologyMapOf(job.metadata).name)
  return { resource: CONFIG_MAPS, manifest: { metadata, data: { [TOPOLOGY_KEY]: JSON.stringify(topology) } } }
}

/**
 * The driver runs the user's code, so it may change nothing but this job's checkpoint and status. Its pods own these
 * objects beside the job, so a deleted job's driver keeps its rights until it has committed, with no finalizer.
 * A deletion in the foreground is the exception: it reaches these through the pods, before the pods have ended.
 */
function access(job: StoredJob, { version: { templates }, drivers = [] }: Facts): Child[] {
  const ofJob = owned(job, nameOf(job.metadata.name, 'driver'))
  const pods = drivers
    .filter(({ isLoaded }) => isLoaded)
    .map(({ metadata: { name, uid } }) => ({ apiVersion: 'v1', kind: 'Pod', name, uid }))
    .sort((a, b) => (a.name < b.name ? -1 : 1))
  const metadata = { ...ofJob, ownerReferences: [...ofJob.ownerReferences!, ...pods] }
  const { namespace, name } = metadata
  const verbs = ['get', 'patch']
  const configMaps = { apiGroups: [''], resources: ['configmaps'] }
  const rules = [
    { ...configMaps, resourceNames: [checkpointOf(job.metadata).name], verbs },
    { ...configMaps, resourceNames: [topologyMapOf(job.metadata).name], verbs: ['get'] },
    { apiGroups: [GROUP], resources: [`${PLURAL}/status`], resourceNames: [job.metadata.name], verbs },
    // These two tell it which driver pod is the current one, and whether another is coming.
    { apiGroups: ['discovery.k8s.io'], resources: ['endpointslices'], verbs: ['list'] },
    { apiGroups: ['apps'], resources: ['deployments'], resourceNames: [name], verbs: ['get'] },
  ]
  const roleRef = { apiGroup: 'rbac.authorization.k8s.io', kind: 'Role', name }
  const accounts = new Set([
    name,
    templates.driver.spec.serviceAccountName,
    ...drivers.flatMap(({ account }) => account ?? []).sort(),
  ])
  const subjects = Array.from(accounts, (account) => ({ kind: 'ServiceAccount', namespace, name: account }))
  return [
    { resource: SERVICE_ACCOUNTS, manifest: { metadata } },
    { resource: ROLES, manifest: { metadata, rules } },
    { resource: ROLE_BINDINGS, manifest: { metadata, roleRef, subjects } },
  ]
}

function service(job: StoredJob): Child {
  const ports = (['rpc', 'http'] as const).map((name) => ({ name, port: PORTS[name], targetPort: name }))
  const spec = { type: 'ClusterIP', selector: selectorOf(job.metadata.name, 'driver'), ports }
  return { resource: SERVICES, manifest: { metadata: owned(job, nameOf(job.metadata.name, 'driver')), spec } }
}

/** Executors dial each other by address. A mesh encrypts that only for a port that some Service lists. */
function peerService(job: StoredJob): Child {
  const ports = [{ name: 'tcp-shuffle', port: PORTS.shuffle, appProtocol: 'tcp' }]
  const spec = {
    clusterIP: 'None',
    publishNotReadyAddresses: true,
    selector: selectorOf(job.metadata.name, 'executor'),
    ports,
  }
  return { resource: SERVICES, manifest: { metadata: owned(job, peersName(job.metadata.name)), spec } }
}

/** Only executors get a budget. A job has one driver, so a budget for that would block every drain. */
function disruptionBudget(job: StoredJob): Child {
  const { name } = job.metadata
  const spec = {
    selector: { matchLabels: selectorOf(name, 'executor') },
    maxUnavailable: job.spec.executors?.maxUnavailable ?? '25%',
    unhealthyPodEvictionPolicy: 'AlwaysAllow',
  }
  return { resource: DISRUPTION_BUDGETS, manifest: { metadata: owned(job, nameOf(name, 'executor')), spec } }
}

function networkPolicy(job: StoredJob): Child {
  const podSelector = { matchLabels: { [JOB_LABEL]: job.metadata.name } }
  const ingress = [
    { from: [{ podSelector }], ports: [{ port: PORTS.rpc }, { port: PORTS.shuffle }] },
    { ports: [{ port: PORTS.http }] },
  ]
  const metadata = owned(job, nameOf(job.metadata.name, 'driver'))
  return {
    resource: NETWORK_POLICIES,
    manifest: { metadata, spec: { podSelector, policyTypes: ['Ingress'], ingress } },
  }
}

const START_FIRST = { maxSurge: '100%', maxUnavailable: 0 }
const STOP_FIRST = { maxSurge: 0, maxUnavailable: '100%' }

function deployment(job: StoredJob, role: Role, { version, replicas, stopsFirst }: Facts): Child {
  const selector = selectorOf(job.metadata.name, role)
  const metadata = {
    ...owned(job, nameOf(job.metadata.name, role), { ...selector, [REVISION_LABEL]: version.revision }),
    annotations: {
      ...job.spec.commonAnnotations,
      [SPEC_ANNOTATION]: version.specHash,
      [STORAGE_ANNOTATION]: version.storageHash,
    },
  }
  const spec = {
    replicas: replicas[role],
    // An old ReplicaSet could not start again: its revision's ConfigMap is gone.
    revisionHistoryLimit: 0,
    // Both strategies replace all pods at once. Recreate would wait for ever for a pod on a dead node.
    strategy: { type: 'RollingUpdate', rollingUpdate: stopsFirst?.includes(role) ? STOP_FIRST : START_FIRST },
    selector: { matchLabels: selector },
    template: version.templates[role],
  }
  return { resource: DEPLOYMENTS, manifest: { metadata, spec } }
}
