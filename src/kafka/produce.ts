import type { KafkaCluster } from './cluster.ts'
import { brokerError, ErrorCode } from './errors.ts'
import { describePartition, flatten, type TopicPartition } from './partitions.ts'
import { Produce } from './protocol/write-apis.ts'
import { type RetryOptions, withLeader } from './retry.ts'

/** Writes one record batch to all in-sync replicas, and returns its first offset. After a lost answer it may be there twice. */
export function produce(
  cluster: KafkaCluster,
  target: TopicPartition & { topicId: string },
  records: Buffer,
  retry: RetryOptions,
): Promise<number> {
  const timeoutMs = cluster.options.requestTimeoutMs
  const request = {
    timeoutMs,
    topics: [{ name: target.topic, partitions: [{ partition: target.partition, records }] }],
  }
  return withLeader(cluster, target, retry, async ({ broker }) => {
    const { response } = await cluster.lease(broker, Produce, request, timeoutMs * 2)
    const [answer] = flatten(response.topics)
    if (answer?.errorCode === 0) return answer.baseOffset
    throw brokerError(answer?.errorCode ?? ErrorCode.UNKNOWN_SERVER_ERROR, `a write to ${describePartition(target)}`)
  })
}
