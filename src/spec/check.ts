import { kafkaProperties, normalizeParams, whyNoEffect } from './kafka-properties.ts'
import { type Parsed, type Problem, parseWith } from './problems.ts'
import { type JobSpec, jobSchema, type KafkaStreamJob } from './schema.ts'

/** Every check that needs nothing but the manifest. `millrace validate`, the operator and the pods all use it. */
export function checkJob(input: unknown): Parsed<KafkaStreamJob> {
  const job = parseWith(jobSchema, withoutNulls(input))
  if (!job.ok) return job
  const properties = parseWith(kafkaProperties, normalizeParams(job.value.spec.kafka.params))
  if (properties.ok) return job
  const problems = properties.problems.map(({ path, message }) => ({
    path: ['spec', 'kafka', 'params', ...path],
    message,
  }))
  return { ok: false, problems }
}

/** Settings that are allowed but do nothing. */
export function warningsOf(spec: JobSpec): Problem[] {
  return Object.keys(spec.kafka.params).flatMap((key) => {
    const reason = whyNoEffect(key.trim())
    return reason === undefined ? [] : { path: ['spec', 'kafka', 'params', key], message: `has no effect. ${reason}` }
  })
}

/** The API server drops a field that is left empty, so a local run does too. */
function withoutNulls(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutNulls)
  if (value === null || typeof value !== 'object') return value
  const fields = Object.entries(value as Record<string, unknown>).filter(([, field]) => field !== null)
  return Object.fromEntries(fields.map(([key, field]) => [key, withoutNulls(field)]))
}
