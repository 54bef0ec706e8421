import { MillraceError } from '../../common/errors.ts'
import type { KafkaCluster } from '../cluster.ts'
import { brokerError, ErrorCode, mayNotWrite } from '../errors.ts'
import { byTopic, describePartition, flatten, partitionKey, type TopicPartition } from '../partitions.ts'
import { Produce } from '../protocol/write-apis.ts'
import { type RetryOptions, retrying } from '../retry.ts'
import { transactionError } from './transaction-errors.ts'

export interface Outgoing extends TopicPartition {
  records: Buffer
}

/** Far below a broker's limit on a request, which is 100 MiB. */
const MAX_REQUEST_BYTES = 8 * 2 ** 20
/** The broker will say the same to the same records. */
const PERMANENT: number[] = [
  ErrorCode.CORRUPT_MESSAGE,
  ErrorCode.MESSAGE_TOO_LARGE,
  ErrorCode.RECORD_LIST_TOO_LARGE,
  ErrorCode.INVALID_TIMESTAMP,
  ErrorCode.INVALID_RECORD,
  ErrorCode.INVALID_TOPIC_EXCEPTION,
]

/**
 * Writes batches to all in-sync replicas, those of one partition in order, and returns each one's first offset.
 * A batch without a producer id may be written twice after a lost answer.
 */
export async function produce(
  cluster: KafkaCluster,
  batches: readonly Outgoing[],
  retry: RetryOptions,
  transactionalId: string | null = null,
): Promise<number[]> {
  const offsets = new Map<Outgoing, number>()
  const queues = Map.groupBy(batches, partitionKey)
  const topics = [...new Set(batches.map(({ topic }) => topic))]
  const write = async (broker: number, sent: Outgoing[]) => {
    const timeoutMs = cluster.options.requestTimeoutMs
    const { response } = await cluster.lease(
      broker,
      Produce,
      { transactionalId, timeoutMs, topics: byTopic(sent) },
      timeoutMs * 2,
    )
    const answers = flatten(response.topics)
    const failed = answers.find(({ errorCode }) => errorCode !== 0 && errorCode !== ErrorCode.DUPLICATE_SEQUENCE_NUMBER)
    for (const answer of answers) {
      const queue = queues.get(partitionKey(answer))
      if (answer.errorCode === 0 || answer.errorCode === ErrorCode.DUPLICATE_SEQUENCE_NUMBER)
        offsets.set(queue!.shift()!, answer.baseOffset)
    }
    if (failed) throw writeError(failed.errorCode, failed, transactionalId)
  }
  while (offsets.size < batches.length) {
    await retrying(cluster, retry, async (isFirstTry) => {
      if (!isFirstTry || topics.some((topic) => !cluster.topic(topic))) await cluster.refresh(topics)
      const byBroker = Map.groupBy(
        [...queues.values()].flatMap((queue) => queue[0] ?? []),
        (batch) => leaderOf(cluster, batch),
      )
      // Every request must have ended before a retry sends the same batches.
      const results = await Promise.allSettled(
        Array.from(byBroker, ([broker, waiting]) => write(broker, fitting(waiting))),
      )
      for (const result of results) if (result.status === 'rejected') throw result.reason
    })
  }
  return batches.map((batch) => offsets.get(batch)!)
}

function leaderOf(cluster: KafkaCluster, target: TopicPartition): number {
  const leader = cluster.leaderOf(target)
  if (leader instanceof MillraceError) throw leader
  return leader.broker
}

function fitting(batches: readonly Outgoing[]): Outgoing[] {
  let size = 0
  return batches.filter(({ records }, index) => (size += records.length) <= MAX_REQUEST_BYTES || index === 0)
}

function writeError(errorCode: number, target: TopicPartition, transactionalId: string | null): MillraceError {
  const subject = `a write to ${describePartition(target)}`
  if (errorCode === ErrorCode.TOPIC_AUTHORIZATION_FAILED) return mayNotWrite(target.topic)
  if (PERMANENT.includes(errorCode)) return new MillraceError('WriteRefused', brokerError(errorCode, subject).message)
  return transactionalId === null
    ? brokerError(errorCode, subject)
    : transactionError(errorCode, transactionalId, subject)
}
