import { byTopic, flatten, numbersByTopic, partitionKey, type TopicPartition } from '../partitions.ts'
import { OffsetCommit, OffsetFetch } from '../protocol/group-apis.ts'
import type { Coordinator } from './coordinator.ts'

export interface PartitionOffset extends TopicPartition {
  offset: number
}

export interface Member {
  generation: number
  memberId: string
  instanceId: string | null
}

/** May commit only while the group has no members. */
const OUTSIDER: Member = { generation: -1, memberId: '', instanceId: null }

export async function commitOffsets(
  coordinator: Coordinator,
  offsets: readonly PartitionOffset[],
  member = OUTSIDER,
): Promise<void> {
  const groupId = coordinator.key
  const response = await coordinator.send(OffsetCommit, { groupId, ...member, topics: byTopic(offsets) })
  for (const { errorCode, topic } of flatten(response.topics))
    coordinator.check(errorCode, `group ${groupId}, topic ${topic}`)
}

/** By `partitionKey`, for the partitions that the group has an offset for. */
export async function committedOffsets(
  coordinator: Coordinator,
  partitions: readonly TopicPartition[],
): Promise<Map<string, number>> {
  const groupId = coordinator.key
  const response = await coordinator.send(OffsetFetch, { groupId, topics: numbersByTopic(partitions) })
  coordinator.check(response.errorCode)
  const answers = flatten(response.topics)
  for (const { errorCode, topic } of answers) coordinator.check(errorCode, `group ${groupId}, topic ${topic}`)
  return new Map(answers.filter(({ offset }) => offset >= 0).map((answer) => [partitionKey(answer), answer.offset]))
}
