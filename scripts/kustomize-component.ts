import { stringify } from 'yaml'
import { customResourceDefinition, type FieldSchema } from '../src/spec/crd.ts'
import { GROUP, KIND } from '../src/spec/schema.ts'

const CONTAINER = {
  ConfigMap: ['env/valueFrom/configMapKeyRef/name', 'envFrom/configMapRef/name'],
  Secret: ['env/valueFrom/secretKeyRef/name', 'envFrom/secretRef/name'],
}
const inContainers = (paths: string[]) =>
  ['containers', 'initContainers'].flatMap((list) => paths.map((path) => `${list}/${path}`))

/** The CRD leaves a PodSpec open, so these cannot be read from it. Kustomize finds a container's image by itself. */
const POD_SPEC: Record<string, string[]> = {
  ConfigMap: [
    ...inContainers(CONTAINER.ConfigMap),
    'volumes/configMap/name',
    'volumes/projected/sources/configMap/name',
  ],
  Secret: [
    ...inContainers(CONTAINER.Secret),
    'volumes/secret/secretName',
    'volumes/projected/sources/secret/name',
    'volumes/csi/nodePublishSecretRef/name',
    'imagePullSecrets/name',
  ],
  ServiceAccount: ['serviceAccountName'],
  PersistentVolumeClaim: ['volumes/persistentVolumeClaim/claimName'],
  PriorityClass: ['priorityClassName'],
}

/** Each field under `schema` that names an object of this kind. */
function referencesIn(schema: FieldSchema, path: string, kind: string): string[] {
  if (path.endsWith('/podTemplate/spec')) return POD_SPEC[kind]!.map((field) => `${path}/${field}`)
  if (schema.description?.startsWith(`Name of the ${kind},`)) return [path]
  if (kind === 'PersistentVolumeClaim' && path.endsWith('/claimName')) return [path]
  const fields = Object.entries((schema.items ?? schema).properties ?? {})
  return fields.flatMap(([name, field]) => referencesIn(field, `${path}/${name}`, kind))
}

/** deploy/jobs/references.yaml, which tells Kustomize what the fields of a job refer to. */
export function kustomizeConfiguration() {
  const { spec } = customResourceDefinition().spec.versions[0]!.schema.openAPIV3Schema.properties
  const inJob = (path: string) => ({ group: GROUP, kind: KIND, path })
  const scalers = ['HorizontalPodAutoscaler', 'ScaledObject'].map((kind) => ({
    kind,
    path: 'spec/scaleTargetRef/name',
  }))
  const configuration = {
    nameReference: [
      ...Object.keys(POD_SPEC).map((kind) => ({
        kind,
        // Kustomize adds to its own entry for a kind only if group and version are the same as there.
        ...(kind === 'PriorityClass' && { group: 'scheduling.k8s.io' }),
        version: 'v1',
        fieldSpecs: referencesIn(spec, 'spec', kind).map(inJob),
      })),
      { group: GROUP, kind: KIND, fieldSpecs: scalers },
    ],
    images: [inJob('spec/image')],
    replicas: [{ ...inJob('spec/executors/replicas'), create: true }],
  }
  return `# Generated from src/spec by \`npm run generate\`.\n${stringify(configuration)}`
}
