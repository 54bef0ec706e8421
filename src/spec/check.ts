import { suggestion } from '../common/nearest.ts'
import { STORE_CONNECTIONS } from './checkpoint.ts'
import type { ConnectionKind } from './connections.ts'
import { type KafkaProperties, kafkaProperties, whyNoEffect } from './kafka-properties.ts'
import { type FieldPath, formatProblem, type Parsed, type Problem, parseWith } from './problems.ts'
import { asText, type Properties } from './property-text.ts'
import { type JobSpec, jobSchema, type KafkaStreamJob } from './schema.ts'
import type { SourceSpec } from './source.ts'
import { whyNoSparkEffect, withSparkConf } from './spark-conf.ts'

/** Every check that needs nothing but the manifest. `millrace validate`, the operator and the pods all use it. */
export function checkJob(input: unknown): Parsed<KafkaStreamJob> {
  const job = parseWith(jobSchema, withoutNulls(input))
  if (!job.ok) return job
  const spec = withSparkConf(job.value.spec)
  if (!spec.ok) return spec
  const found = spec.value.sources.flatMap((source, index) => {
    const properties = propertiesOf(spec.value, index)
    return [...(properties.ok ? [] : properties.problems), ...sourceProblems(source, ['spec', 'sources', index])]
  })
  found.push(...connectionProblems(spec.value), ...resetProblems(spec.value))
  // A fault in spec.kafka shows in every source.
  const problems = [...new Map(found.map((problem) => [formatProblem(problem), problem])).values()]
  return problems.length > 0 ? { ok: false, problems } : job
}

/** A source's own properties over the job's. */
export function propertiesOf({ kafka, sources }: JobSpec, index: number): Parsed<KafkaProperties> {
  const own = asText(sources[index]?.kafka?.params)
  const parsed = parseWith(kafkaProperties, { ...asText(kafka?.params), ...own })
  if (parsed.ok) return parsed
  const problems = parsed.problems.map(({ path, message }) => {
    const owner = String(path[0]) in own ? ['spec', 'sources', index] : ['spec']
    return { path: [...owner, 'kafka', 'params', ...path], message }
  })
  return { ok: false, problems }
}

/** Settings that are allowed but do nothing. */
export function warningsOf({ kafka, sources, sparkConf, connections = [] }: JobSpec): Problem[] {
  const unused = (properties: Properties = {}, path: FieldPath, why: (key: string) => string | undefined) =>
    Object.keys(properties).flatMap((key) => {
      const reason = why(key.trim())
      return reason === undefined ? [] : { path: ['spec', ...path, key], message: `has no effect. ${reason}` }
    })
  return [
    ...unused(kafka?.params, ['kafka', 'params'], whyNoEffect),
    ...sources.flatMap((source, index) =>
      unused(source.kafka?.params, ['sources', index, 'kafka', 'params'], whyNoEffect),
    ),
    ...connections.flatMap((connection, index) =>
      unused(connection.kafka?.params, ['connections', index, 'kafka', 'params'], whyNoEffect),
    ),
    ...unused(sparkConf, ['sparkConf'], whyNoSparkEffect),
  ]
}

function connectionProblems({ checkpoint = {}, connections = [] }: JobSpec): Problem[] {
  const problems = connections.flatMap(({ kafka }, index) => {
    const parsed =
      kafka && parseWith(kafkaProperties, asText(kafka.params), ['spec', 'connections', index, 'kafka', 'params'])
    return parsed?.ok === false ? parsed.problems : []
  })
  const refuse = (field: string, message: string) => problems.push({ path: ['spec', 'checkpoint', field], message })
  const need = (field: string, kind: ConnectionKind, name: string | undefined) => {
    if (connections.some((connection) => connection[kind] && (name ?? connection.name) === connection.name)) return
    refuse(field, `needs a ${kind} entry in spec.connections${name === undefined ? '' : ` named "${name}"`}.`)
  }
  const { store = 'ConfigMap', connection, mirrorToZooKeeper } = checkpoint
  if (store === 'ConfigMap' || store === 'Module') {
    if (connection !== undefined) refuse('connection', `is not for the store ${store}.`)
  } else if (connection !== undefined) need('connection', STORE_CONNECTIONS[store], connection)
  else if (store !== 'Kafka') need('store', STORE_CONNECTIONS[store], undefined)
  if (mirrorToZooKeeper !== undefined) need('mirrorToZooKeeper', 'zooKeeper', mirrorToZooKeeper)
  return problems
}

function resetProblems({ reset, sources }: JobSpec): Problem[] {
  const names = sources.map(({ name }) => name)
  const problems: Problem[] = (reset?.sources ?? []).flatMap((name, index) =>
    names.includes(name)
      ? []
      : { path: ['spec', 'reset', 'sources', index], message: `is not a source. ${suggestion(name, names)}` },
  )
  const moved = sources.filter(({ name }) => reset?.sources?.includes(name) ?? true).map(readerOf)
  for (const [index, entry] of (Array.isArray(reset?.to) ? reset.to : []).entries()) {
    if (moved.some((reads) => reads(entry))) continue
    problems.push({ path: ['spec', 'reset', 'to', index], message: 'is for a partition that no such source reads.' })
  }
  return problems
}

/** Whether the source may read a topic or partition, as far as the manifest can tell. */
function readerOf({ subscribe, assign }: SourceSpec) {
  const read = new Set(subscribe ?? assign?.flatMap(({ topic, partition }) => [topic, `${topic}/${partition}`]))
  return ({ topic, partition }: { topic?: string; partition?: number }) =>
    read.size === 0 ||
    topic === undefined ||
    read.has(assign && partition !== undefined ? `${topic}/${partition}` : topic)
}

function sourceProblems(source: SourceSpec, at: FieldPath): Problem[] {
  const { startingOffsets, endingOffsets, minRatePerPartition: min, maxRatePerPartition: max } = source
  const problems: Problem[] = []
  const reads = readerOf(source)
  const lists = {
    startingOffsets,
    endingOffsets,
    minRatePerPartition: min,
    maxRatePerPartition: max,
    'locationStrategy.partitions': source.locationStrategy?.partitions,
  }
  for (const [field, entries] of Object.entries(lists)) {
    if (!Array.isArray(entries)) continue
    entries.forEach((entry, index) => {
      if (reads(entry)) return
      const message = 'is for a topic or partition that this source does not read.'
      problems.push({ path: [...at, ...field.split('.'), index], message })
    })
  }
  if (Array.isArray(startingOffsets) && Array.isArray(endingOffsets)) {
    const starts = new Map(startingOffsets.map(({ topic, partition, offset }) => [`${topic}/${partition}`, offset]))
    endingOffsets.forEach(({ topic, partition, offset }, index) => {
      if (offset >= (starts.get(`${topic}/${partition}`) ?? 0)) return
      problems.push({ path: [...at, 'endingOffsets', index, 'offset'], message: 'is before the starting offset.' })
    })
  }
  if (typeof min === 'number' && typeof max === 'number' && max > 0 && min > max) {
    problems.push({ path: [...at, 'minRatePerPartition'], message: 'is above maxRatePerPartition.' })
  }
  return problems
}

/** The API server drops a field that is left empty, so a local run does too. */
function withoutNulls(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutNulls)
  if (value === null || typeof value !== 'object') return value
  const fields = Object.entries(value as Record<string, unknown>).filter(
    ([, field]) => field !== null && field !== undefined,
  )
  return Object.fromEntries(fields.map(([key, field]) => [key, withoutNulls(field)]))
}
