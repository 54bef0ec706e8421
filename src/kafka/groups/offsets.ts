import { byTopic, flatten, type TopicPartition } from '../partitions.ts'
import { OffsetCommit } from '../protocol/group-apis.ts'
import type { Coordinator } from './coordinator.ts'

export interface PartitionOffset extends TopicPartition {
  offset: number
}

export async function commitOffsets(coordinator: Coordinator, offsets: readonly PartitionOffset[]): Promise<void> {
  const { groupId } = coordinator
  const request = { groupId, generation: -1, memberId: '', instanceId: null, topics: byTopic(offsets) }
  const response = await coordinator.send(OffsetCommit, request)
  for (const { errorCode, topic } of flatten(response.topics))
    coordinator.check(errorCode, `group ${groupId}, topic ${topic}`)
}
