import { checkpointOf } from '../kubernetes/checkpoint-name.ts'
import {
  CONFIG_MAPS,
  DEPLOYMENTS,
  type Manifest,
  type Metadata,
  type Resource,
  ROLE_BINDINGS,
  ROLES,
  SERVICE_ACCOUNTS,
  SERVICES,
} from '../kubernetes/resources.ts'
import { type JobCode, toJobFile } from '../spec/job-file.ts'
import type { Problem } from '../spec/problems.ts'
import { API_VERSION, GROUP, type KafkaStreamJob, KIND, PLURAL } from '../spec/schema.ts'
import { DEFAULT_EXECUTORS } from '../spec/settings.ts'
import { JOB_LABEL, nameOf, REVISION_LABEL, ROLE_LABEL, type Role, revisionName } from './names.ts'
import { JOB_FILE_KEY, POD_VARIABLES, PORTS, podSpec } from './pods.ts'
import { invalidSpec } from './stall.ts'

/** A valid job that is stored in a cluster. */
export type StoredJob = KafkaStreamJob & { metadata: { namespace: string; uid: string } }

/** What rendering needs to know beyond the job. */
export interface Facts {
  /** For jobs that name none. */
  image: string
  code: JobCode
  /** The revision whose driver has reported the end of a bounded job, which needs no pods any more. */
  completedRevision?: string
}

export interface Child {
  resource: Resource
  manifest: Manifest
}

export interface Rendered {
  revision: string
  executors: number
  /** In the order of applying: what pods need comes before them, and the driver before its executors. */
  children: Child[]
}

const MAX_CONFIG_MAP_BYTES = 2 ** 20

/** Everything that a job owns. Pure; throws `InvalidSpec` for what is valid locally but cannot go into a pod. */
export function render(job: StoredJob, facts: Facts): Rendered {
  const file = toJobFile(job, facts.code)
  const text = JSON.stringify(file)
  const problems = podProblems(job, text)
  if (problems.length > 0) throw invalidSpec(problems)
  const { revision } = file
  const isCompleted = facts.completedRevision === revision
  const executors = isCompleted ? 0 : (job.spec.executors?.replicas ?? DEFAULT_EXECUTORS)
  const metadata = owned(job, revisionName(job.metadata.name, revision), { [REVISION_LABEL]: revision })
  const children = [
    { resource: CONFIG_MAPS, manifest: { metadata, immutable: true, data: { [JOB_FILE_KEY]: text } } },
    ...access(job),
    service(job),
    deployment(job, 'driver', { revision, replicas: isCompleted ? 0 : 1, image: facts.image }),
    deployment(job, 'executor', { revision, replicas: executors, image: facts.image }),
  ]
  return { revision, executors, children }
}

function podProblems({ spec }: StoredJob, jobFile: string): Problem[] {
  const problems: Problem[] = (spec.env ?? []).flatMap(({ name }, index) =>
    POD_VARIABLES.some((own) => own.name === name)
      ? { path: ['spec', 'env', index, 'name'], message: `${name} is set by Millrace. Choose another name.` }
      : [],
  )
  if (spec.state?.store === 'Folder' && spec.state.claimName === undefined) {
    problems.push({
      path: ['spec', 'state', 'claimName'],
      message: 'is required for store: Folder on a cluster, since a pod keeps no files.',
    })
  }
  if (Buffer.byteLength(jobFile) > MAX_CONFIG_MAP_BYTES) {
    const message = 'code and settings together exceed the 1 MiB of a ConfigMap. Put the module in spec.image.'
    problems.push({ path: ['spec', 'code'], message })
  }
  return problems
}

function labelsOf({ metadata }: StoredJob) {
  return { 'app.kubernetes.io/managed-by': 'millrace', [JOB_LABEL]: metadata.name }
}

function selectorOf({ metadata }: StoredJob, role: Role) {
  return { [JOB_LABEL]: metadata.name, [ROLE_LABEL]: role }
}

function owned(job: StoredJob, name: string, labels: Record<string, string> = {}): Metadata {
  const { namespace, name: owner, uid } = job.metadata
  const reference = {
    apiVersion: API_VERSION,
    kind: KIND,
    name: owner,
    uid,
    controller: true,
    blockOwnerDeletion: true,
  }
  return { namespace, name, labels: { ...labelsOf(job), ...labels }, ownerReferences: [reference] }
}

/** The driver runs the user's code, so it may touch this job's checkpoint and status, and nothing else. */
function access(job: StoredJob): Child[] {
  const metadata = owned(job, nameOf(job.metadata.name, 'driver'))
  const { namespace, name } = metadata
  const verbs = ['get', 'patch']
  const rules = [
    { apiGroups: [''], resources: ['configmaps'], resourceNames: [checkpointOf(job.metadata).name], verbs },
    { apiGroups: [GROUP], resources: [`${PLURAL}/status`], resourceNames: [job.metadata.name], verbs },
  ]
  const roleRef = { apiGroup: 'rbac.authorization.k8s.io', kind: 'Role', name }
  const subjects = [{ kind: 'ServiceAccount', namespace, name }]
  return [
    { resource: SERVICE_ACCOUNTS, manifest: { metadata } },
    { resource: ROLES, manifest: { metadata, rules } },
    { resource: ROLE_BINDINGS, manifest: { metadata, roleRef, subjects } },
  ]
}

function service(job: StoredJob): Child {
  const ports = (['rpc', 'http'] as const).map((name) => ({ name, port: PORTS[name], targetPort: name }))
  const spec = { type: 'ClusterIP', selector: selectorOf(job, 'driver'), ports }
  return { resource: SERVICES, manifest: { metadata: owned(job, nameOf(job.metadata.name, 'driver')), spec } }
}

const STRATEGIES = {
  driver: { type: 'Recreate' },
  // Executors of the old revision are of no use to the new driver, so all are replaced at once.
  executor: { type: 'RollingUpdate', rollingUpdate: { maxSurge: 0, maxUnavailable: '100%' } },
}

function deployment(job: StoredJob, role: Role, wanted: { revision: string; replicas: number; image: string }): Child {
  const { revision, replicas, image } = wanted
  const labels = { ...labelsOf(job), ...selectorOf(job, role), [REVISION_LABEL]: revision }
  const spec = {
    replicas,
    // An old ReplicaSet could not start again: its revision's ConfigMap is gone.
    revisionHistoryLimit: 0,
    strategy: STRATEGIES[role],
    selector: { matchLabels: selectorOf(job, role) },
    template: { metadata: { labels }, spec: podSpec(job, role, revision, image) },
  }
  return { resource: DEPLOYMENTS, manifest: { metadata: owned(job, nameOf(job.metadata.name, role), labels), spec } }
}
