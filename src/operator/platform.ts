// What a platform team sets for every job, through the chart.
import { z } from 'zod'
import { MillraceError, messageOf } from '../common/errors.ts'
import { STORES } from '../spec/checkpoint.ts'
import { duration, identifier, milliseconds, objectName } from '../spec/fields.ts'
import { labelSelector } from '../spec/location.ts'
import { DEFAULT_EXECUTORS, driverSchema, MAX_EXECUTORS } from '../spec/pods.ts'
import { formatProblem, invalidSpec, parseWith } from '../spec/problems.ts'
import { type JobSpec, jobSpecSchema } from '../spec/schema.ts'
import type { Role } from './names.ts'
import { mergeTemplate } from './render/merge.ts'
import type { Resources } from './render/resources.ts'
import type { Cause } from './status/verdict.ts'

const pods = driverSchema.omit({ cores: true }).optional()

const jobDefaults = jobSpecSchema
  .pick({ image: true, commonLabels: true, commonAnnotations: true, connections: true })
  .extend({
    imagePullSecrets: z
      .array(z.strictObject({ name: objectName('Secret') }))
      .max(32)
      .default([]),
    checkpoint: z.strictObject({ store: z.enum(STORES), connection: identifier.optional() }).optional(),
    driver: pods,
    executors: pods,
  })

const platformSchema = z.strictObject({
  jobDefaults: jobDefaults.prefault({}),
  jobLimits: z
    .strictObject({
      minBatchInterval: duration('10ms', '24h').optional(),
      maxExecutors: z.int().min(1).max(MAX_EXECUTORS).optional(),
    })
    .prefault({}),
  namespaceSelector: labelSelector.optional(),
  serviceMesh: z.boolean().default(false),
  openShift: z.boolean().default(false),
})

export type Platform = z.output<typeof platformSchema>

type Pods = NonNullable<JobSpec['driver']>

/** `json` has the chart's values of the same names. */
export function parsePlatform(json = '{}'): Platform {
  let problems: string
  try {
    const parsed = parseWith(platformSchema, JSON.parse(json))
    if (parsed.ok) return parsed.value
    problems = parsed.problems.map(formatProblem).join('\n')
  } catch (error) {
    problems = messageOf(error)
  }
  throw new MillraceError(
    'InvalidOption',
    `Correct the chart's values, which reach the operator as MILLRACE_PLATFORM. ${problems}`,
  )
}

/** The spec as the operator runs it. What the job says wins over a default, and a limit wins over the job. */
export function onPlatform(given: JobSpec, { jobDefaults, jobLimits }: Platform): { spec: JobSpec; limited?: Cause } {
  const { minBatchInterval, maxExecutors = Infinity } = jobLimits
  const { batchInterval = '1s' } = given
  // Windows are counted in batches, so a longer interval is not the operator's to choose.
  if (minBatchInterval !== undefined && milliseconds(batchInterval) < milliseconds(minBatchInterval)) {
    const message = `is ${batchInterval}, and this cluster's jobLimits.minBatchInterval is ${minBatchInterval}. Set it to that or more.`
    throw invalidSpec([{ path: ['spec', 'batchInterval'], message }])
  }
  return withExecutorLimit(withDefaults(given, jobDefaults), maxExecutors)
}

function withDefaults(spec: JobSpec, defaults: Platform['jobDefaults']): JobSpec {
  const { checkpoint: { store, connection, deletionPolicy } = {}, connections = [] } = spec
  const hasOwnStore = store !== undefined || connection !== undefined || deletionPolicy === 'Delete'
  const more = (defaults.connections ?? []).filter(({ name }) => !connections.some((own) => own.name === name))
  return {
    ...spec,
    commonLabels: mergeTemplate(defaults.commonLabels, spec.commonLabels),
    commonAnnotations: mergeTemplate(defaults.commonAnnotations, spec.commonAnnotations),
    checkpoint: hasOwnStore ? spec.checkpoint : mergeTemplate(defaults.checkpoint, spec.checkpoint),
    connections: more.length > 0 ? [...connections, ...more] : spec.connections,
    driver: podsWith(defaults.driver, spec.driver, 'driver'),
    executors: podsWith(defaults.executors, spec.executors, 'executor'),
  }
}

function podsWith<Own extends Pods>(defaults: Pods | undefined, own: Own | undefined, role: Role): Own | undefined {
  if (defaults === undefined) return own
  const inTemplate = own?.podTemplate?.spec?.containers?.find(({ name }) => name === role)?.resources as
    | Resources
    | undefined
  // A job that names a resource decides both its request and its limit, or the two might contradict each other.
  const named = [own?.resources, inTemplate].flatMap((each) => Object.keys({ ...each?.requests, ...each?.limits }))
  if (role === 'driver' && own?.cores) named.push('cpu')
  const others = (amounts = {}) => Object.fromEntries(Object.entries(amounts).filter(([name]) => !named.includes(name)))
  const resources = { requests: others(defaults.resources?.requests), limits: others(defaults.resources?.limits) }
  return mergeTemplate({ ...defaults, resources }, own) as Own
}

/** An autoscaler may ask for any number, so too many are no reason to stop serving the job. */
function withExecutorLimit(spec: JobSpec, most: number): { spec: JobSpec; limited?: Cause } {
  const { replicas = DEFAULT_EXECUTORS, autoscale } = spec.executors ?? {}
  const asked = autoscale?.maxReplicas ?? replicas
  if (asked <= most) return { spec }
  const executors = {
    ...spec.executors,
    replicas: Math.min(replicas, most),
    autoscale: autoscale && {
      ...autoscale,
      minReplicas: Math.min(autoscale.minReplicas ?? 1, most),
      maxReplicas: most,
    },
  }
  const message = `The job asks for ${autoscale ? 'up to ' : ''}${asked} executors, and this cluster's jobLimits.maxExecutors gives it ${most}.`
  return { spec: { ...spec, executors }, limited: { reason: 'ExecutorsLimited', message } }
}
