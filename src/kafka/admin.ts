import { MillraceError } from '../common/errors.ts'
import type { KafkaCluster } from './cluster.ts'
import { brokerError, ErrorCode } from './errors.ts'
import { describePartition, flatten, type TopicPartition } from './partitions.ts'
import { CreateTopics, DeleteRecords, DescribeConfigs } from './protocol/write-apis.ts'
import { withLeader } from './retry.ts'

export interface NewTopic {
  name: string
  partitions: number
  replicationFactor: number
  configs: Record<string, string>
}

/** Does nothing if it exists. Needs a `refresh` before it, which finds the controller. */
export async function createTopic(cluster: KafkaCluster, { configs, ...topic }: NewTopic): Promise<void> {
  const topics = [{ ...topic, configs: Object.entries(configs).map(([name, value]) => ({ name, value })) }]
  const response = await cluster.send(cluster.controller, CreateTopics, {
    topics,
    timeoutMs: cluster.options.requestTimeoutMs,
  })
  const { errorCode = 0, errorMessage } = response.topics[0] ?? {}
  if (errorCode === 0 || errorCode === ErrorCode.TOPIC_ALREADY_EXISTS) return
  const { code } = brokerError(errorCode, topic.name)
  throw new MillraceError(
    code,
    `Kafka does not create the topic ${topic.name}: ${errorMessage ?? `error ${errorCode}`}`,
    { retriable: true },
  )
}

/** Undefined if the user may not see them, or the brokers are too old to tell. */
export async function topicConfigs(
  cluster: KafkaCluster,
  name: string,
  keys: string[],
): Promise<Map<string, string> | undefined> {
  if ((await cluster.versionOf(DescribeConfigs)) === undefined) return undefined
  const { results } = await cluster.sendToAny(DescribeConfigs, { resources: [{ name, keys }] })
  const { errorCode = 0, configs = [] } = results[0] ?? {}
  if (errorCode === ErrorCode.TOPIC_AUTHORIZATION_FAILED) return undefined
  if (errorCode !== 0) throw brokerError(errorCode, `topic ${name}`)
  return new Map(configs.map((config) => [config.name, config.value]))
}

export function deleteRecords(
  cluster: KafkaCluster,
  target: TopicPartition & { topicId: string },
  before: number,
): Promise<void> {
  // The broker answers when the followers have cut too, or at this time; the leader has cut either way.
  const timeoutMs = Math.floor(cluster.options.requestTimeoutMs / 5)
  const topics = [{ name: target.topic, partitions: [{ partition: target.partition, offset: before }] }]
  return withLeader(cluster, target, { retryForMs: 1000 }, async ({ broker }) => {
    const { errorCode = 0 } =
      flatten((await cluster.send(broker, DeleteRecords, { topics, timeoutMs })).topics)[0] ?? {}
    if (errorCode !== 0 && errorCode !== ErrorCode.REQUEST_TIMED_OUT)
      throw brokerError(errorCode, describePartition(target))
  })
}
