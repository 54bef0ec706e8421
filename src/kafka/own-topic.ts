import { MillraceError } from '../common/errors.ts'
import { pause } from '../common/time.ts'
import { createTopic, topicConfigs } from './admin.ts'
import type { KafkaCluster, TopicMetadata } from './cluster.ts'
import { brokerError, ErrorCode } from './errors.ts'
import { RangeReader } from './fetch/range-reader.ts'
import { tooOld } from './legacy/versions.ts'
import { EARLIEST, LATEST, listOffsets } from './offsets.ts'
import type { TopicPartition } from './partitions.ts'
import { InitProducerId } from './protocol/transaction-apis.ts'
import { RecordCursor } from './records/cursor.ts'
import { retrying } from './retry.ts'

export interface OwnTopic {
  name: string
  /** Undefined for a topic that must already exist. */
  partitions: number | undefined
  /** Without these, Kafka could delete what the job needs. */
  required: Record<string, string>
  /** For brokers that have neither transactions nor deletion of records: what needs those, and what to do instead. */
  use: { feature: string; otherwise: string }
}

export const COMPACTED = { 'cleanup.policy': 'compact' }

/** A broker frees and compacts disk a segment at a time. */
const SEGMENT_BYTES = 8 * 2 ** 20
const FETCH_BYTES = 2 ** 20
const SETTLE_MS = 3000
const POLL_MS = 5

/** A topic that Millrace keeps its own records in, created if it may be and is not there. */
export async function ensureTopic(
  cluster: KafkaCluster,
  { name, partitions, required, use }: OwnTopic,
): Promise<TopicMetadata> {
  if ((await cluster.versionOf(InitProducerId)) === undefined) throw tooOld(use.feature, '0.11', use.otherwise)
  const [before] = await cluster.refresh([name])
  const isNew = partitions !== undefined && before?.errorCode === ErrorCode.UNKNOWN_TOPIC_OR_PARTITION
  if (isNew) {
    const replicationFactor = Math.min(cluster.brokers.size, 3)
    const configs = {
      ...required,
      'segment.bytes': String(SEGMENT_BYTES),
      'min.insync.replicas': replicationFactor === 3 ? '2' : '1',
    }
    await createTopic(cluster, { name, partitions, replicationFactor, configs })
  }
  const configs = await retrying(cluster, { retryForMs: isNew ? SETTLE_MS : 0 }, async () => {
    if (isNew) await cluster.refresh([name])
    const { errorCode } = cluster.topic(name)!
    if (errorCode) throw brokerError(errorCode, `topic ${name}`)
    return topicConfigs(cluster, name, Object.keys(required))
  })
  // Settings that the job may not see are taken on trust.
  const needs = Object.entries(required).filter(([key, value]) => configs !== undefined && configs.get(key) !== value)
  if (needs.length === 0) return cluster.topic(name)!
  const message = `Kafka could delete what the job keeps in the topic ${name}. Set ${needs.map((setting) => setting.join('=')).join(', ')} on it.`
  throw new MillraceError('TopicUnsafe', message, { retriable: true })
}

/** It gives a new topic a moment to get its leader. */
export function offsetOf(
  cluster: KafkaCluster,
  target: TopicPartition,
  timestamp: number,
  committed: boolean,
): Promise<number> {
  return retrying(cluster, { retryForMs: SETTLE_MS }, async (isFirstTry) => {
    if (!isFirstTry) await cluster.refresh([target.topic])
    const { found, errors } = await listOffsets(cluster, [target], timestamp, committed)
    if (errors[0]) throw errors[0]
    return [...found.values()][0]!.offset
  })
}

/**
 * Visits the committed records of partition 0, from an offset on, and returns where it ended. It first gives transactions
 * that were open or ending `patienceMs` to end; `isWhole` says whether they did.
 */
export async function readCommitted(
  cluster: KafkaCluster,
  topic: string,
  options: { from: number; patienceMs: number },
  visit: (cursor: RecordCursor) => void,
): Promise<{ until: number; isWhole: boolean }> {
  const target = { topic, partition: 0 }
  const offsetAt = (timestamp: number, committed: boolean) => offsetOf(cluster, target, timestamp, committed)
  const [start, end] = [await offsetAt(EARLIEST, false), await offsetAt(LATEST, false)]
  const deadline = performance.now() + options.patienceMs
  let until = await offsetAt(LATEST, true)
  for (; until < end && performance.now() < deadline; until = await offsetAt(LATEST, true)) await pause(POLL_MS)
  const range = {
    ...target,
    topicId: cluster.topic(topic)?.id ?? '',
    leaderEpoch: -1,
    from: Math.max(start, options.from),
    until,
  }
  const limits = { fetchMaxBytes: FETCH_BYTES, partitionMaxBytes: FETCH_BYTES, cache: { maxEntries: 0, maxBytes: 0 } }
  for await (const batches of new RangeReader(cluster, { ...limits, retryForMs: SETTLE_MS }).read(range)) {
    for (const batch of batches)
      for (const cursor = new RecordCursor(batch, range.from, until); cursor.next(); ) visit(cursor)
  }
  return { until, isWhole: until >= end }
}

export function valueText({ bytes, valueStart, valueLength }: RecordCursor): string {
  return bytes.toString('utf8', valueStart, valueStart + valueLength)
}
