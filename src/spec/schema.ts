import { z } from 'zod'
import { duration, exactlyOneOf, identifier, keyRef, namedList, resources, topicName } from './fields.ts'

export const GROUP = 'millrace.dev'
export const VERSION = 'v1alpha1'
export const API_VERSION = `${GROUP}/${VERSION}`
export const KIND = 'KafkaStreamJob'
export const PLURAL = 'kafkastreamjobs'

/** Leaves room for `-driver` in a Service's name. */
export const MAX_JOB_NAME_LENGTH = 56
export const JOB_NAME_PATTERN = /^[a-z]([-a-z0-9]*[a-z0-9])?$/
export const MAX_EXECUTORS = 1000
/** Code travels to pods in a ConfigMap, which holds 1 MiB. */
export const MAX_CODE_LENGTH = 900_000

const kafka = z.strictObject({
  params: z
    .record(z.string(), z.union([z.string(), z.number(), z.boolean(), z.array(z.string())]))
    .describe("Client properties, by Kafka's own names. bootstrap.servers is required."),
})

const source = z.strictObject({
  name: identifier.describe('The name that the job module passes to source().'),
  subscribe: z.array(topicName).min(1).max(1000).describe('Topics to read, with all their partitions.'),
  startingOffsets: z
    .enum(['earliest', 'latest'])
    .optional()
    .describe('Where to start when there is no checkpoint. Default: latest.'),
  locationStrategy: z
    .strictObject({
      type: z.enum(['PreferConsistent']).describe('PreferConsistent spreads partitions evenly and moves few of them.'),
    })
    .optional()
    .describe('How partitions are placed on executors. Default: PreferConsistent.'),
})

const code = z.strictObject({
  inline: z.string().min(1).max(MAX_CODE_LENGTH).optional().describe('The module itself, in TypeScript or JavaScript.'),
  configMapRef: keyRef('ConfigMap').optional().describe('A ConfigMap key that holds the module.'),
  path: z
    .string()
    .trim()
    .min(1)
    .max(4096)
    .optional()
    .describe("The module's file: in spec.image on a cluster, relative to the manifest in a local run."),
})

const valueFrom = z.strictObject({
  secretKeyRef: keyRef('Secret').optional().describe('A key of a Secret.'),
  configMapKeyRef: keyRef('ConfigMap').optional().describe('A key of a ConfigMap.'),
})

const variable = z.strictObject({
  name: z
    .string()
    .max(253)
    .regex(/^[A-Za-z_][A-Za-z0-9_.-]*$/, 'must be a variable name: letters, digits, "_", "." and "-"')
    .describe('Name of the variable.'),
  value: z.string().optional().describe('Its value, taken literally.'),
  valueFrom: exactlyOneOf(valueFrom, ['secretKeyRef', 'configMapKeyRef']).optional().describe('Where its value is.'),
})

const executors = z.strictObject({
  replicas: z.int().min(0).max(MAX_EXECUTORS).optional().describe('Number of executors. Default: 1.'),
  cores: z.int().min(1).max(64).optional().describe('Worker threads in each executor. Default: 1.'),
  resources: resources.optional().describe('Compute resources of each executor pod.'),
})

export const jobSpecSchema = z.strictObject({
  batchInterval: duration('10ms', '24h').optional().describe('Time between batches, such as 500ms or 5m. Default: 1s.'),
  kafka: kafka.describe('How to reach Kafka.'),
  sources: namedList(source, 64).min(1).describe('What the job reads.'),
  code: exactlyOneOf(code, ['inline', 'configMapRef', 'path']).describe('The job module.'),
  args: z.record(z.string(), z.unknown()).optional().describe('Values for the module: defineJob(({ args }) => ...).'),
  env: namedList(exactlyOneOf(variable, ['value', 'valueFrom']), 256)
    .optional()
    .describe('Environment variables of the driver and the executors.'),
  image: z
    .string()
    .trim()
    .min(1)
    .max(1024)
    .optional()
    .describe("Image of the job's pods, built on Millrace's. Default: the operator's own."),
  checkpoint: z
    .strictObject({
      store: z.enum(['ConfigMap']).optional().describe('Default: ConfigMap, which is a file in a local run.'),
    })
    .optional()
    .describe('Where progress is kept.'),
  executors: executors.optional().describe('The processes that read records and run the operators.'),
  driver: z
    .strictObject({ resources: resources.optional().describe('Compute resources of the driver pod.') })
    .optional()
    .describe('The process that plans and commits batches.'),
})

const metadata = z.strictObject({
  name: z
    .string()
    .max(MAX_JOB_NAME_LENGTH)
    .regex(JOB_NAME_PATTERN, 'must be lower-case letters, digits and "-", starting with a letter'),
  namespace: z
    .string()
    .max(63)
    .regex(/^[a-z0-9]([-a-z0-9]*[a-z0-9])?$/, 'must be lower-case letters, digits and "-"')
    .optional(),
  labels: z.record(z.string(), z.string()).optional(),
  annotations: z.record(z.string(), z.string()).optional(),
  // Present in what `kubectl get -o yaml` prints.
  uid: z.unknown().optional(),
  generation: z.unknown().optional(),
  resourceVersion: z.unknown().optional(),
  creationTimestamp: z.unknown().optional(),
  deletionTimestamp: z.unknown().optional(),
  deletionGracePeriodSeconds: z.unknown().optional(),
  generateName: z.unknown().optional(),
  selfLink: z.unknown().optional(),
  finalizers: z.unknown().optional(),
  ownerReferences: z.unknown().optional(),
  managedFields: z.unknown().optional(),
})

export const jobSchema = z.strictObject({
  apiVersion: z.literal(API_VERSION),
  kind: z.literal(KIND),
  metadata,
  spec: jobSpecSchema,
  status: z.unknown().optional(),
})

export type JobSpec = z.output<typeof jobSpecSchema>
export type SourceSpec = JobSpec['sources'][number]
export type KafkaStreamJob = z.output<typeof jobSchema>
