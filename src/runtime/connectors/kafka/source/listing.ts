import type { ChosenPartition } from '../../../../api/source.ts'
import { MillraceError } from '../../../../common/errors.ts'
import type { KafkaCluster } from '../../../../kafka/cluster.ts'
import { brokerError, ErrorCode } from '../../../../kafka/errors.ts'
import { describePartition, partitionKey } from '../../../../kafka/partitions.ts'
import type { Subscription } from './subscription.ts'

/** The partitions that a subscription matches on the cluster at one moment. */
export interface Listing {
  /** The chosen partitions that exist, by `partitionKey`. */
  partitions: Map<string, ChosenPartition>
  /** Topics that are wanted and do not exist. */
  missing: string[]
  problems: MillraceError[]
}

/** `known` are the topics that the source has offsets for. */
export async function list(
  cluster: KafkaCluster,
  subscription: Subscription,
  known: ReadonlySet<string>,
): Promise<Listing> {
  const topics = await cluster.refresh(subscription.named ?? 'all')
  // A listing of all topics leaves out the forbidden as well as the deleted. Asking by name tells which.
  const vanished = [...known].filter(
    (name) => cluster.topic(name) === undefined && subscription.covers({ topic: name, partition: 0 }),
  )
  const asked = vanished.length > 0 ? await cluster.refresh(vanished) : []
  const offered = topics.filter(
    ({ name, errorCode, isInternal }) => !errorCode && (subscription.named || !(isInternal || name.startsWith('__'))),
  )
  const chosen = await subscription.choose(
    offered.map(({ name, partitions }) => ({ name, partitions: partitions.length })),
  )

  const failed = [...(subscription.named ? topics : []), ...asked].filter(({ errorCode }) => errorCode)
  const problems = failed.map(({ errorCode, name }) => brokerError(errorCode, `topic ${name}`))
  const missing = failed
    .filter(({ errorCode }) => errorCode === ErrorCode.UNKNOWN_TOPIC_OR_PARTITION)
    .map(({ name }) => name)
  const partitions = new Map<string, ChosenPartition>()
  for (const wanted of chosen) {
    const topic = cluster.topic(wanted.topic)
    if (wanted.partition < (topic?.partitions.length ?? 0)) partitions.set(partitionKey(wanted), wanted)
    else if (!topic?.errorCode)
      problems.push(brokerError(ErrorCode.UNKNOWN_TOPIC_OR_PARTITION, describePartition(wanted)))
  }
  if (partitions.size + problems.length === 0) {
    const message =
      "No topic matches the source's pattern or strategy. A pattern must match a whole name, of a topic that the job may describe."
    problems.push(new MillraceError('TopicMissing', message, { retriable: true }))
  }
  return { partitions, missing, problems }
}
