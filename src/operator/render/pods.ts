import { hashOf } from '../../common/hash.ts'
import type { Mount } from '../../spec/client/mounts.ts'
import { type Variable, variablesOf } from '../../spec/environment.ts'
import { milliseconds } from '../../spec/fields.ts'
import { POD_SCRATCH_FOLDER, POD_STATE_FOLDER } from '../../spec/job-file.ts'
import type { JobSpec } from '../../spec/schema.ts'
import { nameOf, REVISION_LABEL, type Role, revisionName, selectorOf, TEMPLATE_ANNOTATION } from '../names.ts'
import { mergeTemplate } from './merge.ts'
import { labelsOf, type StoredJob } from './metadata.ts'
import { type ContainerLimits, driverHeapFlag, type Resources, withDefaults } from './resources.ts'
import { executorScheduling } from './scheduling.ts'
import { credentialVolumes, watchedVolumes } from './volumes.ts'

export const PORTS = { http: 4040, rpc: 7077, shuffle: 7337 }
export const JOB_FILE_KEY = 'job.json'
export const JOB_FOLDER = '/etc/millrace'
export const JOB_FILE = `${JOB_FOLDER}/${JOB_FILE_KEY}`

const SCRATCH = 'millrace-scratch'

/** The group of the image's user, which must be able to write a state volume. */
const IMAGE_GROUP = 65_532
/** A deleted driver works on for up to a quarter of this, which leaves a minute for its last batch. */
const GRACE_SECONDS = 80
/** Kubernetes would wait five minutes. Replacing early is safe, since the pod left behind is fenced. */
const LOST_NODE_SECONDS = 20
const LIVENESS_SECONDS = 30
/** How long a pod may take to load the job's code before it is started again. */
const LOAD_SECONDS = 900

const TOLERATIONS = ['not-ready', 'unreachable'].map((taint) => ({
  key: `node.kubernetes.io/${taint}`,
  operator: 'Exists',
  effect: 'NoExecute',
  tolerationSeconds: LOST_NODE_SECONDS,
}))

const fromField = (name: string, fieldPath: string) => ({ name, valueFrom: { fieldRef: { fieldPath } } })

export const POD_VARIABLES = [
  fromField('MILLRACE_POD_NAME', 'metadata.name'),
  fromField('MILLRACE_POD_IP', 'status.podIP'),
  fromField('MILLRACE_NODE_NAME', 'spec.nodeName'),
  fromField('MILLRACE_NODE_IP', 'status.hostIP'),
]

const MEMORY_REQUEST = {
  name: 'MILLRACE_MEMORY_REQUEST',
  valueFrom: { resourceFieldRef: { resource: 'requests.memory' } },
}

/** Typed only as far as the operator reads it. */
export interface PodTemplate {
  metadata: { labels?: Record<string, string>; annotations?: Record<string, string> }
  spec: { serviceAccountName: string; containers: Container[] }
}

interface Container {
  resources?: Resources
  env: { name: string; value?: string }[]
}

export function settingsOf({ driver, executors }: JobSpec, role: Role) {
  return (role === 'driver' ? driver : executors) ?? {}
}

/** What the namespace and the cluster ask of every pod. */
export interface Surroundings {
  limits?: ContainerLimits[]
  pullSecrets?: Record<Role, string[]>
  /** OpenShift picks each namespace's group ids itself, and refuses a pod that names another. */
  isOpenShift?: boolean
}

interface PodOptions extends Surroundings {
  revision: string
  image: string
  mounts: Mount[]
}

export function podTemplate(job: StoredJob, role: Role, options: PodOptions): PodTemplate {
  const labels = { ...labelsOf(job), ...selectorOf(job.metadata.name, role), [REVISION_LABEL]: options.revision }
  const own: PodTemplate = {
    metadata: { labels, annotations: job.spec.commonAnnotations },
    spec: podSpec(job, role, options),
  }
  const { metadata, spec } = mergeTemplate(own, settingsOf(job.spec, role).podTemplate)
  const containers = spec.containers.with(0, sized(job.spec, role, spec.containers[0]!, options.limits ?? []))
  const annotations = {
    'kubectl.kubernetes.io/default-container': role,
    // The cluster autoscaler would otherwise keep every node that has such a pod, for its emptyDir.
    'cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes': role === 'driver' ? 'tmp' : `tmp,${SCRATCH}`,
    ...metadata.annotations,
    [TEMPLATE_ANNOTATION]: hashOf([metadata, spec, containers]),
  }
  return { metadata: { ...metadata, annotations }, spec: { ...spec, containers } }
}

function podSpec(job: StoredJob, role: Role, { revision, image, mounts, pullSecrets, isOpenShift }: PodOptions) {
  const { name } = job.metadata
  const credentials = [
    ...credentialVolumes(revisionName(name, revision), role, mounts),
    ...(role === 'driver' ? watchedVolumes(job.spec, mounts) : []),
  ]
  const claimName = job.spec.state?.claimName
  const container = {
    name: role,
    image,
    ...(role === 'driver' ? driverContainer(job) : executorContainer(job)),
    resources: settingsOf(job.spec, role).resources,
    env: [
      ...POD_VARIABLES,
      ...(role === 'executor' ? [MEMORY_REQUEST] : []),
      ...variablesOf(job.spec).map(({ variable }) => literal(variable)),
    ],
    volumeMounts: [
      { name: 'job', mountPath: JOB_FOLDER, readOnly: true },
      { name: 'tmp', mountPath: '/tmp' },
      ...(role === 'executor' ? [{ name: SCRATCH, mountPath: POD_SCRATCH_FOLDER }] : []),
      ...credentials.map(({ volume, mountPath }) => ({ name: volume.name, mountPath, readOnly: true })),
      ...(claimName ? [{ name: 'state', mountPath: POD_STATE_FOLDER }] : []),
    ],
    terminationMessagePolicy: 'FallbackToLogsOnError',
    securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: ['ALL'] } },
  }
  return {
    imagePullSecrets: pullSecrets?.[role].length ? pullSecrets[role].map((name) => ({ name })) : undefined,
    // Executors share the account for its image pull secrets, but get no token.
    serviceAccountName: nameOf(name, 'driver'),
    automountServiceAccountToken: role === 'driver',
    enableServiceLinks: false,
    // As process 1, Node would lose a SIGTERM that comes while it is still loading.
    shareProcessNamespace: true,
    terminationGracePeriodSeconds: GRACE_SECONDS,
    tolerations: TOLERATIONS,
    ...(role === 'executor' && executorScheduling(job)),
    securityContext: {
      runAsNonRoot: true,
      seccompProfile: { type: 'RuntimeDefault' },
      ...(claimName && !isOpenShift && { fsGroup: IMAGE_GROUP }),
    },
    containers: [container],
    volumes: [
      { name: 'job', configMap: { name: revisionName(name, revision) } },
      { name: 'tmp', emptyDir: {} },
      ...(role === 'executor' ? [{ name: SCRATCH, emptyDir: {} }] : []),
      ...credentials.map(({ volume }) => volume),
      ...(claimName ? [{ name: 'state', persistentVolumeClaim: { claimName } }] : []),
    ],
  }
}

const probeOf = (path: string, periodSeconds: number, failureThreshold: number) => ({
  httpGet: { path, port: PORTS.http },
  periodSeconds,
  timeoutSeconds: 5,
  failureThreshold,
})

function driverContainer({ spec }: StoredJob) {
  const hungSeconds = milliseconds(spec.onRecordError?.timeout ?? '10m') / 1000
  return {
    args: ['driver', '--job', JOB_FILE, '--port', String(PORTS.http), '--rpc-port', String(PORTS.rpc)],
    ports: [
      { name: 'http', containerPort: PORTS.http },
      { name: 'rpc', containerPort: PORTS.rpc },
    ],
    startupProbe: probeOf('/healthz?loaded', 1, LOAD_SECONDS),
    // These two probes allow many failures, since foreachBatch runs the user's code on the thread that answers.
    readinessProbe: probeOf('/healthz?ready', 2, 12),
    livenessProbe: probeOf('/healthz', LIVENESS_SECONDS, Math.ceil(hungSeconds / LIVENESS_SECONDS) + 3),
  }
}

function executorContainer({ metadata }: StoredJob) {
  const driver = `${nameOf(metadata.name, 'driver')}:${PORTS.rpc}`
  const ports = ['--port', String(PORTS.http), '--shuffle-port', String(PORTS.shuffle)]
  return {
    args: ['executor', '--job', JOB_FILE, '--driver', driver, ...ports],
    ports: [
      { name: 'health', containerPort: PORTS.http },
      { name: 'shuffle', containerPort: PORTS.shuffle },
    ],
    startupProbe: probeOf('/healthz?loaded', 1, LOAD_SECONDS),
    readinessProbe: probeOf('/readyz', 2, 5),
    livenessProbe: probeOf('/healthz', LIVENESS_SECONDS, 4),
  }
}

/** Sets requests and the driver's heap after the merge, since a template may set limits. The user's own flags come last, and win. */
function sized(spec: JobSpec, role: Role, container: Container, limits: ContainerLimits[]): Container {
  const resources = withDefaults(spec, role, container.resources, limits)
  const flag = role === 'driver' ? driverHeapFlag(resources) : undefined
  const given = container.env.find(({ name }) => name === 'NODE_OPTIONS')
  if (flag === undefined || (given && given.value === undefined)) return { ...container, resources }
  const options = { name: 'NODE_OPTIONS', value: `${flag} ${given?.value ?? ''}`.trim() }
  return { ...container, resources, env: [...container.env.filter((variable) => variable !== given), options] }
}

/** The kubelet expands `$(NAME)` and turns `$$` into `$`. */
function literal(variable: Variable) {
  return variable.value === undefined ? variable : { ...variable, value: variable.value.replaceAll('$', () => '$$') }
}
