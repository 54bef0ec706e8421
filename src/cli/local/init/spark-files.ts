import { parseLines } from 'dot-properties'
import { z } from 'zod'
import { readInput } from '../../../common/read-input.ts'
import { decodeJavaText } from '../../../common/text.ts'
import { invalidManifest, type ManifestDocument, parseDocuments } from '../../../spec/manifests/documents.ts'
import { parseWith } from '../../../spec/problems.ts'
import type { Environments } from './spark-environment.ts'

/** A Spark job's settings, under the keys that Spark itself has for them. */
interface SparkSettings {
  file: string
  conf: Map<string, string>
  /** Fields of a SparkApplication that have no such key, and go into the spec as they are. */
  carried: [path: string[], value: unknown][]
  environments: Environments
  /** The fields that go nowhere. */
  unused: string[]
}

const MAX_BYTES = 2 ** 20

const fields = z.record(z.string(), z.unknown()).nullish()
const scalar = z.union([z.string(), z.number(), z.boolean()], 'must be a single value').transform(String)
const pod = z.looseObject({
  env: z.array(z.object({ name: z.string(), value: scalar.optional(), valueFrom: z.unknown().optional() })).nullish(),
  envVars: z.record(z.string(), scalar).nullish(),
  envSecretKeyRefs: z.record(z.string(), z.object({ name: z.string(), key: z.string() })).nullish(),
  envFrom: z.array(z.unknown()).nullish(),
})
const applicationSchema = z.object({
  metadata: z.object({ name: z.string().optional(), namespace: z.string().optional() }).optional(),
  spec: z.looseObject({ sparkConf: fields, driver: pod.nullish(), executor: pod.nullish(), dynamicAllocation: fields }),
})

const POD_FIELDS: Record<string, string[]> = {
  labels: ['metadata', 'labels'],
  annotations: ['metadata', 'annotations'],
  nodeSelector: ['spec', 'nodeSelector'],
  tolerations: ['spec', 'tolerations'],
  affinity: ['spec', 'affinity'],
  priorityClassName: ['spec', 'priorityClassName'],
}

export async function readSparkSettings(path: string): Promise<SparkSettings> {
  const { name: file, bytes } = await readInput(path, MAX_BYTES)
  const text = decodeJavaText(bytes, file)
  if (/^\s*\{?\s*"?(kind|apiVersion)"?\s*:/m.test(text)) {
    const [document, second] = parseDocuments(text, file).filter(({ value }) => value.kind === 'SparkApplication')
    if (document && !second) return ofApplication(document)
    throw invalidManifest([`${file}: expected exactly one SparkApplication.`])
  }
  const pairs = parseLines(text).filter((line) => Array.isArray(line))
  const conf = new Map(pairs.map(([key = '', value = '']) => [key.trim(), value.trim()]))
  if (conf.keys().some((key) => key.startsWith('spark.')))
    return { file, conf, carried: [], environments: { driver: environmentOf(), executor: environmentOf() }, unused: [] }
  throw invalidManifest([`${file}: this has no spark.* setting, and is no SparkApplication.`])
}

function ofApplication(document: ManifestDocument): SparkSettings {
  const parsed = parseWith(applicationSchema, document.value)
  if (!parsed.ok) throw invalidManifest(parsed.problems.map((problem) => document.describe(problem)))
  const { metadata, spec } = parsed.value
  const { sparkConf, driver, executor, dynamicAllocation, arguments: args, ...rest } = spec
  const settings: SparkSettings = {
    file: document.file,
    conf: new Map(),
    carried: [],
    environments: { driver: environmentOf(driver), executor: environmentOf(executor) },
    unused: Object.keys(rest).map((field) => `spec.${field}`),
  }
  const set = (key: string, value: unknown) =>
    value === undefined ||
    settings.conf.set(key.trim(), (typeof value === 'string' ? value : JSON.stringify(value)).trim())
  for (const [key, value] of Object.entries(sparkConf ?? {})) set(key, value)
  set('spark.app.name', metadata?.name)
  set('spark.kubernetes.namespace', metadata?.namespace)
  for (const [field, value] of Object.entries(dynamicAllocation ?? {})) set(`spark.dynamicAllocation.${field}`, value)
  if (args !== undefined) settings.carried.push([['args', 'arguments'], args])
  for (const [role, section, own] of [
    ['driver', 'driver', driver],
    ['executor', 'executors', executor],
  ] as const) {
    for (const [field, value] of Object.entries(own ?? {})) {
      if (['instances', 'cores', 'memory'].includes(field)) set(`spark.${role}.${field}`, value)
      else if (Object.hasOwn(POD_FIELDS, field))
        settings.carried.push([[section, 'podTemplate', ...POD_FIELDS[field]!], value])
      else if (!Object.hasOwn(pod.shape, field)) settings.unused.push(`spec.${role}.${field}`)
    }
  }
  return settings
}

function environmentOf(own?: z.output<typeof pod> | null): Environments['driver'] {
  const env = [
    ...Object.entries(own?.envVars ?? {}).map(([name, value]) => ({ name, value })),
    ...Object.entries(own?.envSecretKeyRefs ?? {}).map(([name, secretKeyRef]) => ({
      name,
      valueFrom: { secretKeyRef },
    })),
    ...(own?.env ?? []),
  ]
  return { env, envFrom: own?.envFrom ?? [] }
}
