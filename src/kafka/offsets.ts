import { isRetriable, MillraceError } from '../common/errors.ts'
import type { KafkaCluster } from './cluster.ts'
import { brokerError, ErrorCode } from './errors.ts'
import { byTopic, describePartition, flatten, partitionKey, type TopicPartition } from './partitions.ts'
import { ListOffsets, OffsetForLeaderEpoch } from './protocol/log-apis.ts'

export const LATEST = -1
export const EARLIEST = -2
/** The first offset on the broker's own disk. Those before it are in remote storage. */
export const EARLIEST_LOCAL = -4
/** A broker may search remote storage for 30 s before it answers a question about a time. */
const SEARCH_TIMEOUT_MS = 35_000
/** Who asks. Only a consumer is held to the high watermark. */
const [CONSUMER, DEBUGGER] = [-1, -2]

/** Answers by `partitionKey`. A partition that cannot be asked just now does not keep the others from answering. */
export interface Answers<Answer> {
  found: Map<string, Answer>
  errors: MillraceError[]
}

export interface ListedOffset {
  /** -1 when no record is as late as the time asked for. */
  offset: number
  /** The epoch of the leader that answered. */
  leaderEpoch: number
}

/** The log's start or end, or the first offset at or after a time. A committed read ends at the last stable offset. */
export function listOffsets(
  cluster: KafkaCluster,
  partitions: readonly TopicPartition[],
  timestamp: number,
  readCommitted = cluster.options.readCommitted,
  replicaId = CONSUMER,
): Promise<Answers<ListedOffset>> {
  const isolationLevel = Number(readCommitted)
  return askLeaders(cluster, partitions, async (broker, led) => {
    const epochs = new Map(led.map((target) => [partitionKey(target), target.leaderEpoch]))
    const topics = byTopic(led.map((target) => ({ ...target, timestamp })))
    const timeoutMs = Math.max(cluster.options.requestTimeoutMs, timestamp >= 0 ? SEARCH_TIMEOUT_MS : 0)
    const { response } = await cluster.lease(broker, ListOffsets, { replicaId, isolationLevel, topics }, timeoutMs)
    return flatten(response.topics).map((answer) => ({
      ...answer,
      leaderEpoch: epochs.get(partitionKey(answer)) ?? -1,
    }))
  })
}

/** How far each log reaches. Before version 5 a new leader gives a stale high watermark without a word, so its log's end counts. */
export async function logEnds(
  cluster: KafkaCluster,
  partitions: readonly TopicPartition[],
): Promise<Answers<ListedOffset>> {
  return listOffsets(
    cluster,
    partitions,
    LATEST,
    false,
    (await cluster.versionOf(ListOffsets))! < 5 ? DEBUGGER : CONSUMER,
  )
}

/** Where each partition's log passes from `epoch` to a later one; -1 if the leader does not know. */
export function epochEnds(
  cluster: KafkaCluster,
  partitions: readonly (TopicPartition & { epoch: number })[],
): Promise<Answers<{ offset: number }>> {
  return askLeaders(cluster, partitions, async (broker, led) => {
    return flatten((await cluster.send(broker, OffsetForLeaderEpoch, { topics: byTopic(led) })).topics)
  })
}

/** Sends one request to each leader. It carries the leader's epoch, so a deposed leader cannot give a stale answer. */
async function askLeaders<Target extends TopicPartition, Answer extends TopicPartition & { errorCode: number }>(
  cluster: KafkaCluster,
  targets: readonly Target[],
  ask: (broker: number, led: (Target & { leaderEpoch: number })[]) => Promise<Answer[]>,
): Promise<Answers<Answer>> {
  const { found, errors }: Answers<Answer> = { found: new Map(), errors: [] }
  const routed = targets.flatMap((target) => {
    const leader = cluster.leaderOf(target)
    if (!(leader instanceof MillraceError)) return { ...target, broker: leader.broker, leaderEpoch: leader.epoch }
    errors.push(leader)
    return []
  })
  const requests = Array.from(
    Map.groupBy(routed, ({ broker }) => broker),
    async ([broker, led]) => {
      try {
        const answers = new Map((await ask(broker, led)).map((answer) => [partitionKey(answer), answer]))
        for (const target of led) {
          const answer = answers.get(partitionKey(target))
          if (answer?.errorCode === 0) found.set(partitionKey(target), answer)
          else errors.push(brokerError(answer?.errorCode ?? ErrorCode.UNKNOWN_SERVER_ERROR, describePartition(target)))
        }
      } catch (error) {
        if (!isRetriable(error)) throw error
        errors.push(error)
      }
    },
  )
  await Promise.all(requests)
  return { found, errors }
}

/** Throws unless every partition answers. */
export async function offsetsAt(
  cluster: KafkaCluster,
  partitions: readonly TopicPartition[],
  timestamp: number,
  readCommitted?: boolean,
): Promise<Map<string, number>> {
  const { found, errors } = await listOffsets(cluster, partitions, timestamp, readCommitted)
  if (errors[0]) throw errors[0]
  return new Map(Array.from(found, ([key, { offset }]) => [key, offset]))
}
