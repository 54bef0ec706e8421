import type { KafkaCluster } from '../cluster.ts'
import { Metadata } from '../protocol/cluster-apis.ts'
import { JoinGroup } from '../protocol/group-apis.ts'
import { Fetch } from '../protocol/log-apis.ts'

const FEATURES = [
  [Metadata, 10, 'topic ids, so a topic that is created anew may go unnoticed'],
  [JoinGroup, 5, 'static group members, so the job commits offsets without joining its group'],
  [Metadata, 9, 'leader epochs, so a truncated log may go unnoticed'],
  [Fetch, 2, "timestamps, so a record's is -1, and none is written"],
] as const

/** What a job has to do without on these brokers; undefined if nothing. */
export async function describeGaps(cluster: KafkaCluster): Promise<string | undefined> {
  const gaps: string[] = []
  for (const [api, since, feature] of FEATURES) if (((await cluster.versionOf(api)) ?? -1) < since) gaps.push(feature)
  return gaps.length === 0 ? undefined : `The brokers have no ${gaps.join('; no ')}.`
}
