import { type Variable, variablesOf } from '../spec/environment.ts'
import { POD_STATE_FOLDER } from '../spec/job-file.ts'
import type { JobSpec, KafkaStreamJob } from '../spec/schema.ts'
import { nameOf, type Role, revisionName } from './names.ts'

export const PORTS = { http: 4040, rpc: 7077, shuffle: 7337 }
export const JOB_FILE_KEY = 'job.json'
const JOB_FOLDER = '/etc/millrace'
const JOB_FILE = `${JOB_FOLDER}/${JOB_FILE_KEY}`

/** The group of the image's user, which must be able to write a state volume. */
const IMAGE_GROUP = 65_532

/** How long a batch may take to finish once its pods are told to stop. */
const GRACE_SECONDS = 60

export const POD_VARIABLES = [
  { name: 'MILLRACE_POD_NAME', valueFrom: { fieldRef: { fieldPath: 'metadata.name' } } },
  { name: 'MILLRACE_POD_IP', valueFrom: { fieldRef: { fieldPath: 'status.podIP' } } },
]

type Resources = NonNullable<JobSpec['driver']>['resources']
type Quantities = Record<string, string | number>

export function podSpec(job: KafkaStreamJob, role: Role, revision: string, defaultImage: string) {
  const { name } = job.metadata
  const claimName = job.spec.state?.claimName
  const container = {
    name: role,
    image: job.spec.image ?? defaultImage,
    ...(role === 'driver' ? driverContainer(job) : executorContainer(job)),
    env: [...POD_VARIABLES, ...variablesOf(job.spec).map(({ variable }) => literal(variable))],
    volumeMounts: [
      { name: 'job', mountPath: JOB_FOLDER, readOnly: true },
      { name: 'tmp', mountPath: '/tmp' },
      ...(claimName ? [{ name: 'state', mountPath: POD_STATE_FOLDER }] : []),
    ],
    terminationMessagePolicy: 'FallbackToLogsOnError',
    securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: ['ALL'] } },
  }
  return {
    // Executors share the account for its image pull secrets, but get no token.
    serviceAccountName: nameOf(name, 'driver'),
    automountServiceAccountToken: role === 'driver',
    enableServiceLinks: false,
    // As process 1, Node would lose a SIGTERM that comes while it is still loading.
    shareProcessNamespace: true,
    terminationGracePeriodSeconds: GRACE_SECONDS,
    securityContext: {
      runAsNonRoot: true,
      seccompProfile: { type: 'RuntimeDefault' },
      ...(claimName && { fsGroup: IMAGE_GROUP }),
    },
    containers: [container],
    volumes: [
      { name: 'job', configMap: { name: revisionName(name, revision) } },
      { name: 'tmp', emptyDir: {} },
      ...(claimName ? [{ name: 'state', persistentVolumeClaim: { claimName } }] : []),
    ],
  }
}

function driverContainer({ spec }: KafkaStreamJob) {
  return {
    args: ['driver', '--job', JOB_FILE, '--port', String(PORTS.http), '--rpc-port', String(PORTS.rpc)],
    ports: [
      { name: 'http', containerPort: PORTS.http },
      { name: 'rpc', containerPort: PORTS.rpc },
    ],
    // Patient, and no liveness probe: foreachBatch runs the user's code on the thread that answers.
    readinessProbe: {
      httpGet: { path: '/healthz', port: 'http' },
      periodSeconds: 2,
      timeoutSeconds: 5,
      failureThreshold: 12,
    },
    resources: withDefaults(spec.driver?.resources, { cpu: '100m', memory: '192Mi' }),
  }
}

function executorContainer({ metadata, spec }: KafkaStreamJob) {
  const driver = `${nameOf(metadata.name, 'driver')}:${PORTS.rpc}`
  const cores = spec.executors?.cores ?? 1
  return {
    args: ['executor', '--job', JOB_FILE, '--driver', driver, '--shuffle-port', String(PORTS.shuffle)],
    ports: [{ name: 'shuffle', containerPort: PORTS.shuffle }],
    resources: withDefaults(spec.executors?.resources, { cpu: `${250 * cores}m`, memory: `${128 + 128 * cores}Mi` }),
  }
}

/** A resource with a limit gets no default request, which might exceed it; Kubernetes then requests the limit. */
function withDefaults({ requests = {}, limits = {} }: Resources = {}, defaults: Quantities) {
  const unlimited = Object.entries(defaults).filter(([resource]) => !(resource in limits))
  return { requests: asText({ ...Object.fromEntries(unlimited), ...requests }), limits: asText(limits) }
}

function asText(quantities: Quantities): Record<string, string> | undefined {
  const entries = Object.entries(quantities).map(([resource, amount]) => [resource, String(amount)] as const)
  return entries.length === 0 ? undefined : Object.fromEntries(entries)
}

/** The kubelet expands `$(NAME)` and turns `$$` into `$`. */
function literal(variable: Variable) {
  return variable.value === undefined ? variable : { ...variable, value: variable.value.replaceAll('$', () => '$$') }
}
