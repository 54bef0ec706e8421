import { MillraceError } from '../../../common/errors.ts'
import type { Logger } from '../../../common/log.ts'
import { pause } from '../../../common/time.ts'
import { createTopic, topicConfigs } from '../../../kafka/admin.ts'
import type { KafkaCluster } from '../../../kafka/cluster.ts'
import { brokerError, ErrorCode } from '../../../kafka/errors.ts'
import { EARLIEST, LATEST } from '../../../kafka/offsets.ts'
import { partitionKey } from '../../../kafka/partitions.ts'
import { KEY_GROUPS } from '../../executor/shuffle/keys.ts'
import { stateLost } from '../../state/log/errors.ts'
import { DEFAULT_SHARDS } from '../../state/log/log.ts'
import { offsetsAt } from '../sources/start.ts'

/** Only the job knows what may be deleted. */
const REQUIRED = { 'cleanup.policy': 'delete', 'retention.ms': '-1', 'retention.bytes': '-1' }
/** A broker frees disk a segment at a time. */
const SEGMENT_BYTES = 16 * 2 ** 20
/** Tries until a new topic has its leaders. */
const MAX_WAITS = 50

/** Creates or checks an empty state topic, and returns its id and where each of its shards starts. */
export async function newStateTopic(
  cluster: KafkaCluster,
  name: string,
  mayCreate: boolean,
  log: Logger,
): Promise<{ topicId: string; starts: number[] }> {
  await cluster.refresh([name])
  if (mayCreate && cluster.topic(name)?.errorCode === ErrorCode.UNKNOWN_TOPIC_OR_PARTITION) {
    const replicationFactor = Math.min(cluster.brokerCount, 3)
    const configs = {
      ...REQUIRED,
      'segment.bytes': String(SEGMENT_BYTES),
      'min.insync.replicas': replicationFactor === 3 ? '2' : '1',
    }
    await createTopic(cluster, { name, partitions: DEFAULT_SHARDS, replicationFactor, configs })
    log.info({ topic: name, replicationFactor }, 'Created the state topic')
    for (let waits = 0; waits < MAX_WAITS && (await cluster.refresh([name]))[0]?.errorCode; waits++) await pause(50)
  }
  const topic = await usableTopic(cluster, name, log)
  const partitions = topic.partitions.slice(0, KEY_GROUPS).map(({ partition }) => ({ topic: name, partition }))
  const [starts, ends] = [await offsetsAt(cluster, partitions, EARLIEST), await offsetsAt(cluster, partitions, LATEST)]
  if ([...ends].some(([key, end]) => end !== starts.get(key))) {
    throw new MillraceError(
      'StateTopicInUse',
      `The topic ${name} has records that this job's checkpoint does not know, and the job would delete them. Give spec.state.topic an empty topic.`,
    )
  }
  return { topicId: topic.id, starts: partitions.map((partition) => ends.get(partitionKey(partition))!) }
}

export async function checkStateTopic(
  cluster: KafkaCluster,
  { topic, topicId }: { topic: string; topicId: string },
  log: Logger,
): Promise<void> {
  await cluster.refresh([topic])
  const { id } = await usableTopic(cluster, topic, log)
  if (id && topicId && id !== topicId) throw stateLost(`the topic ${topic} was created anew, or is on another cluster`)
}

async function usableTopic(cluster: KafkaCluster, name: string, log: Logger) {
  const topic = cluster.topic(name)!
  if (topic.errorCode) throw brokerError(topic.errorCode, `topic ${name}`)
  const configs = await topicConfigs(cluster, name, Object.keys(REQUIRED))
  const needs = Object.entries(REQUIRED)
    .filter(([key, value]) => configs?.get(key) !== value)
    .map((setting) => setting.join('='))
    .join(', ')
  if (configs === undefined) log.warn(`The job may not see the settings of its state topic ${name}. It needs ${needs}.`)
  else if (needs !== '')
    throw new MillraceError(
      'StateTopicUnsafe',
      `Kafka could delete state from the topic ${name}. Set ${needs} on it.`,
      { retriable: true },
    )
  return topic
}
