import type { MillraceError } from '../../../../common/errors.ts'
import type { KafkaCluster } from '../../../../kafka/cluster.ts'
import { partitionKey, type TopicPartition } from '../../../../kafka/partitions.ts'
import type { SourceSettings } from '../../../../spec/settings.ts'
import type { SourcePosition } from '../../../core/plan.ts'
import type { Listing } from './listing.ts'
import { firstPositions, latePositions } from './start.ts'
import type { Subscription } from './subscription.ts'

export interface KafkaSource {
  settings: SourceSettings
  cluster: KafkaCluster
  subscription: Subscription
}

/**
 * Gives a position to each listed partition that has none, and returns `before` itself if there is none such.
 * Only the manifest removes positions here: one listing may be incomplete.
 */
export async function discover(
  { settings, cluster, subscription }: KafkaSource,
  listing: Listing,
  before: SourcePosition | undefined,
): Promise<{ position: SourcePosition; errors: MillraceError[] }> {
  const isChanged = before?.subscription !== subscription.hash
  const kept = before?.partitions.filter((known) => !isChanged || subscription.covers(known)) ?? []
  const keys = new Set(kept.map(partitionKey))
  const found = [...listing.partitions].flatMap(([key, partition]) => (keys.has(key) ? [] : partition))
  if (before !== undefined && !isChanged && found.length === 0) return { position: before, errors: [] }

  // A forbidden topic may have a past that the start must be placed in. A bounded source must see all that it reads.
  const obstacle = listing.problems.find(({ code }) => code !== 'TopicMissing' || settings.end !== undefined)
  if (isChanged && obstacle) throw obstacle
  const familiar = new Set([
    ...(before?.awaited ?? []),
    ...(subscription.isByPartition ? [] : kept.map(({ topic }) => topic)),
  ])
  const { added = [], late = [] } = Object.groupBy(found, ({ topic }) =>
    isChanged && !familiar.has(topic) ? 'added' : 'late',
  )
  const first = await firstPositions(cluster, settings, added)
  // A topic that a pattern finds later may be a new one under a name that startingOffsets once meant.
  const { positions, errors } = await latePositions(cluster, subscription.named && settings.start, late)

  const partitions = [...kept, ...first, ...positions].sort(byTopicAndPartition)
  const present = new Set(partitions.map(({ topic }) => topic))
  const awaited = (subscription.named ?? []).filter((topic) => !present.has(topic))
  return { position: { ...before, name: settings.name, subscription: subscription.hash, awaited, partitions }, errors }
}

export function byTopicAndPartition(a: TopicPartition, b: TopicPartition): number {
  return a.topic === b.topic ? a.partition - b.partition : a.topic < b.topic ? -1 : 1
}
