import { MillraceError } from '../common/errors.ts'
import { checkJob, warningsOf } from './check.ts'
import { milliseconds } from './fields.ts'
import type { JobCode, JobFile } from './job-file.ts'
import { type KafkaProperties, kafkaProperties, normalizeParams } from './kafka-properties.ts'
import { formatProblem } from './problems.ts'
import { API_VERSION, KIND } from './schema.ts'

export const DEFAULT_EXECUTORS = 1

export interface SourceSettings {
  name: string
  topics: string[]
  startingOffsets: 'earliest' | 'latest'
  groupId: string
  kafka: KafkaProperties
}

/** A job with every default applied. The runtime reads this, never the spec. */
export interface JobSettings {
  namespace: string
  name: string
  revision: string
  batchIntervalMs: number
  cores: number
  sources: SourceSettings[]
  args: Record<string, unknown>
  code: JobCode
  warnings: string[]
}

export function resolveSettings({ namespace, name, revision, code, ...file }: JobFile): JobSettings {
  const metadata = { namespace, name }
  // The code is already resolved; the placeholder only satisfies the schema.
  const job = checkJob({ apiVersion: API_VERSION, kind: KIND, metadata, spec: { ...file.spec, code: { path: '.' } } })
  if (!job.ok) throw new MillraceError('InvalidSpec', job.problems.map(formatProblem).join('\n'))
  const { spec } = job.value
  const kafka = kafkaProperties.parse(normalizeParams(spec.kafka.params))
  return {
    namespace,
    name,
    revision,
    batchIntervalMs: milliseconds(spec.batchInterval ?? '1s'),
    cores: spec.executors?.cores ?? 1,
    sources: spec.sources.map((source) => ({
      name: source.name,
      topics: [...new Set(source.subscribe)],
      startingOffsets: source.startingOffsets ?? 'latest',
      groupId: kafka['group.id'] ?? `millrace.${namespace}.${name}`,
      kafka,
    })),
    args: spec.args ?? {},
    code,
    warnings: warningsOf(spec).map(formatProblem),
  }
}
