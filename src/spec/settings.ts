import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { warningsOf } from './check.ts'
import { STORE_CONNECTIONS, type STORES } from './checkpoint.ts'
import { type Client, connectionClients, sourceClient } from './client/clients.ts'
import type { KafkaProperties } from './client/properties.ts'
import { POD_MOUNTS } from './client/references.ts'
import { type Place, resolveClient, resolveOwnClient } from './client/resolve.ts'
import { type ConnectionSettings, mayBeOfKind } from './connection-secrets.ts'
import { readDatabaseUrl } from './database-url/read.ts'
import { milliseconds } from './fields.ts'
import type { JobCode, JobFile } from './job-file.ts'
import { type LocationStrategy, topologyOf } from './location.ts'
import { parseTime } from './offsets.ts'
import { formatProblem, invalidSpec, type Parsed, type Problem, parseWith } from './problems.ts'
import { type ReceiverSettings, resolveReceiver } from './receiver.ts'
import { API_VERSION, type JobSpec, jobSchema, KIND } from './schema.ts'
import type { RateRule, SourceSpec } from './source.ts'
import { withSparkConf } from './spark-conf.ts'

export const OWN_TOPIC_PREFIX = '__millrace-'

export type SubscriptionSettings =
  | { kind: 'topics'; topics: string[] }
  | { kind: 'pattern'; pattern: string }
  | { kind: 'partitions'; partitions: { topic: string; partition: number }[] }

export type OffsetSettings =
  | { kind: 'earliest' }
  | { kind: 'latest' }
  | { kind: 'time'; time: number }
  | { kind: 'explicit'; offsets: { topic: string; partition: number; offset: number }[] }

type LocationSettings =
  | { kind: 'consistent' }
  | { kind: 'brokers'; topology: 'Node' | 'Zone'; rackZones: [rack: string, zone: string][] }
  | { kind: 'fixed'; partitions: { topic: string; partition: number; node: string }[] }

export type ResetSettings = { token: string } & (
  | { savepoint: string }
  | { savepoint?: undefined; to: OffsetSettings; sources: string[] | undefined; state: 'Keep' | 'Drop' | undefined }
)

export interface SavepointSettings {
  url: string
  connection: string | undefined
  everyMs: number | undefined
  keep: number
}

export interface SourceSettings {
  name: string
  /** Undefined where the job module has its own strategy. */
  subscription: SubscriptionSettings | undefined
  start: OffsetSettings | undefined
  end: OffsetSettings | undefined
  onDataLoss: 'Fail' | 'Skip'
  maxRate: RateRule[]
  minRate: RateRule[]
  splitPartitions: boolean
  location: LocationSettings
  receiver: ReceiverSettings | undefined
  groupId: string
  kafka: KafkaProperties
}

export type BackpressureSettings = Required<NonNullable<JobSpec['backpressure']>>

export interface StorePlace {
  store: (typeof STORES)[number]
  connection?: string
}

export interface StateSettings {
  store: 'Kafka' | 'Folder' | 'S3'
  topic: string | undefined
  url: string | undefined
  connection: string | undefined
  keyGroups: number | undefined
  allowDrop: string[]
  maxBytesPerCore: number | undefined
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
  backpressure: BackpressureSettings
  consumerCache: { maxEntries: number; maxBytes: number }
  groupCommit: 'Automatic' | 'Manual'
  state: StateSettings
  savepoints: SavepointSettings | undefined
  restoreFrom: string | undefined
  /** The consumer groups of its sources. */
  groupIds: string[]
  ownTopicPrefix: string
  /** The job's own cluster. */
  kafka: KafkaProperties
  /** Those of `connections`, by name. */
  otherKafkas: Record<string, KafkaProperties>
  connections: ConnectionSettings[]
  checkpoint: StorePlace
  mirrorToZooKeeper: string | undefined
  acceptRepeatOfBatch: number | undefined
  reset: ResetSettings | undefined
  onRecordError: { isTolerant: boolean; topic: string | undefined; timeoutMs: number; maxPercent?: number }
  args: Record<string, unknown>
  code: JobCode
  warnings: string[]
}

export const BACKPRESSURE = {
  enabled: true,
  initialRate: 10_000,
  minRate: 100,
  proportional: 1,
  integral: 0.2,
  derivative: 0,
  maxBytesPerCore: 64 * 2 ** 20,
}
const CONSUMER_CACHE = { enabled: true, maxCapacity: 64, maxBytes: 16 * 2 ** 20 }

/** `where` tells a local run, or an executor, from a driver's pod. */
export function resolveSettings(
  { namespace, name, revision, code, ...file }: JobFile,
  where: Partial<Place> = {},
): JobSettings {
  const place = { namespace, mounts: POD_MOUNTS, directory: process.cwd(), ...where }
  const propertiesOf = (client: Client) => valid(resolveClient(client, place)).properties
  // The code is already resolved; the placeholder only satisfies the schema.
  const manifest = {
    apiVersion: API_VERSION,
    kind: KIND,
    metadata: { namespace, name },
    spec: { ...file.spec, code: { path: '.' } },
  }
  const spec = valid(withSparkConf(valid(parseWith(jobSchema, JSON.parse(JSON.stringify(manifest)))).spec))
  const kafka = valid(resolveOwnClient(spec, place)).properties
  const { action = 'Fail', topic, timeout = '10m', maxPercent } = spec.onRecordError ?? {}
  const cache = { ...CONSUMER_CACHE, ...spec.consumerCache }
  const { connections, warnings } = resolveConnections(spec, place)
  // A namespace has no dots, so no two jobs get the same group.
  const sources = spec.sources.map((source, index) =>
    resolveSource(source, propertiesOf(sourceClient(spec, index)), `millrace.${namespace}.${name}`),
  )
  return {
    namespace,
    name,
    revision,
    batchIntervalMs: milliseconds(spec.batchInterval ?? '1s'),
    cores: spec.executors?.cores ?? 1,
    sources,
    groupIds: [...new Set(sources.map(({ groupId }) => groupId))],
    backpressure: { ...BACKPRESSURE, ...spec.backpressure },
    consumerCache: { maxEntries: cache.enabled ? cache.maxCapacity : 0, maxBytes: cache.maxBytes },
    groupCommit: spec.checkpoint?.groupCommit ?? 'Automatic',
    state: resolveState(spec, kafka),
    ownTopicPrefix: spec.ownTopicPrefix ?? OWN_TOPIC_PREFIX,
    kafka,
    otherKafkas: Object.fromEntries(connectionClients(spec).map(([title, client]) => [title, propertiesOf(client)])),
    connections,
    checkpoint: resolveStore({ ...spec, connections }),
    mirrorToZooKeeper: spec.checkpoint?.mirrorToZooKeeper,
    acceptRepeatOfBatch: spec.checkpoint?.acceptRepeatOfBatch,
    ...resolveSavepoints(spec, place),
    onRecordError: { isTolerant: action !== 'Fail', topic, timeoutMs: milliseconds(timeout), maxPercent },
    args: spec.args ?? {},
    code,
    warnings: [...warningsOf(spec, place), ...warnings].map(formatProblem),
  }
}

export function valid<Value>(parsed: Parsed<Value>): Value {
  if (parsed.ok) return parsed.value
  throw invalidSpec(parsed.problems)
}

function resolveState(spec: JobSpec, kafka: KafkaProperties): StateSettings {
  const { store = 'Kafka', topic, url, connection, allowDrop = [], maxBytesPerCore, keyGroups } = spec.state ?? {}
  return { store, topic, url: url && resolvePlace(url, '/'), connection, allowDrop, maxBytesPerCore, keyGroups, kafka }
}

/** A bucket's URL or an absolute path, without a slash at its end. */
export function resolvePlace(place: string, directory: string): string {
  if (place.startsWith('s3://')) return place.replace(/\/+$/, '')
  return resolve(directory, place.startsWith('file://') ? fileURLToPath(place) : place)
}

function resolveSavepoints({ savepoints, restoreFrom, reset }: JobSpec, { directory }: Place) {
  const { url, connection, every, keep = 3 } = savepoints ?? {}
  const everyMs = every === undefined ? undefined : milliseconds(every)
  return {
    savepoints: url === undefined ? undefined : { url: resolvePlace(url, directory), connection, everyMs, keep },
    restoreFrom: restoreFrom && resolvePlace(restoreFrom, directory),
    reset: reset && resolveReset(reset, directory),
  }
}

/** Reads each URL once, to refuse one that cannot work, and to learn which kind of database it is for. */
function resolveConnections(spec: JobSpec, { mounts }: Place) {
  const warnings: Problem[] = []
  const connections = (spec.connections ?? []).map((given, index): ConnectionSettings => {
    const connection = { ...given, mounts }
    const url = readDatabaseUrl(connection, index)
    const path = ['spec', 'connections', index, 'urlSecretRef']
    for (const warning of url?.warnings ?? []) warnings.push({ path, message: `the URL ${warning}` })
    return url ? { [url.kind]: {}, ...connection } : connection
  })
  return { connections, warnings }
}

/** With the connection's name spelled out, so that a pointer to the store outlasts a reordering of the list. */
function resolveStore({ checkpoint: { store = 'ConfigMap', connection } = {}, connections = [] }: JobSpec): StorePlace {
  if (store === 'ConfigMap' || store === 'Module' || store === 'Kafka') return { store, connection }
  const first = connections.find((candidate) => mayBeOfKind(candidate, STORE_CONNECTIONS[store]))
  return { store, connection: connection ?? first?.name }
}

function resolveSource(source: SourceSpec, kafka: KafkaProperties, defaultGroup: string): SourceSettings {
  const rules = (rate: number | RateRule[] = []) => (typeof rate === 'number' ? [{ rate }] : rate)
  return {
    name: source.name,
    subscription: resolveSubscription(source),
    start: offsetSettingsOf(source.startingOffsets),
    end: offsetSettingsOf(source.endingOffsets),
    onDataLoss: source.onDataLoss ?? 'Fail',
    maxRate: rules(source.maxRatePerPartition),
    minRate: rules(source.minRatePerPartition),
    splitPartitions: source.splitPartitions ?? false,
    location: resolveLocation(source.locationStrategy),
    receiver: source.receiver && resolveReceiver(source.receiver),
    groupId: kafka['group.id'] ?? defaultGroup,
    kafka,
  }
}

function resolveLocation(strategy: LocationStrategy | undefined): LocationSettings {
  if (strategy?.type === 'PreferFixed') return { kind: 'fixed', partitions: strategy.partitions ?? [] }
  if (strategy?.type !== 'PreferBrokers') return { kind: 'consistent' }
  return { kind: 'brokers', topology: topologyOf(strategy), rackZones: Object.entries(strategy.rackZones ?? {}) }
}

function resolveReset(
  { token, to, savepoint, sources, state }: NonNullable<JobSpec['reset']>,
  directory: string,
): ResetSettings {
  if (savepoint !== undefined) return { token, savepoint: resolvePlace(savepoint, directory) }
  return { token, to: offsetSettingsOf(to)!, sources, state }
}

function resolveSubscription({ subscribe, subscribePattern, assign }: SourceSpec): SubscriptionSettings | undefined {
  if (subscribe) return { kind: 'topics', topics: [...new Set(subscribe)].sort() }
  if (subscribePattern) return { kind: 'pattern', pattern: subscribePattern }
  return assign && { kind: 'partitions', partitions: assign }
}

export function offsetSettingsOf(offsets: SourceSpec['startingOffsets']): OffsetSettings | undefined {
  if (typeof offsets !== 'string') return offsets && { kind: 'explicit', offsets }
  return offsets === 'earliest' || offsets === 'latest'
    ? { kind: offsets }
    : { kind: 'time', time: parseTime(offsets) ?? 0 }
}
