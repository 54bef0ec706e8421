import { counted } from '../../dashboard/format.ts'
import type { KafkaCluster } from '../../kafka/cluster.ts'
import { RangeReader } from '../../kafka/fetch/range-reader.ts'
import { describeGaps } from '../../kafka/legacy/gaps.ts'
import { EARLIEST, LATEST, offsetsAt } from '../../kafka/offsets.ts'
import { partitionKey } from '../../kafka/partitions.ts'
import { Metadata } from '../../kafka/protocol/cluster-apis.ts'
import { retrying } from '../../kafka/retry.ts'
import { fetchLimits } from '../connections/kafka.ts'
import type { KafkaSource } from '../connectors/kafka/source/discovery.ts'
import { list } from '../connectors/kafka/source/listing.ts'
import { groupOffsets, toPositions } from '../connectors/kafka/source/start.ts'

/** Enough for a leader or a coordinator that is being chosen. */
const PATIENCE = { retryForMs: 5000 }
const MAX_TOPICS_READ = 100

export async function checkLogin(cluster: KafkaCluster): Promise<string> {
  await cluster.refresh([])
  return cluster.options.credentials
    ? 'It answers, and accepts the TLS and login settings.'
    : 'It answers, without TLS or a login.'
}

/** A bootstrap address can work where the addresses that brokers advertise do not. */
export async function checkBrokers(cluster: KafkaCluster): Promise<string> {
  await Promise.all(cluster.brokers.keys().map((id) => cluster.send(id, Metadata, { topics: [] })))
  return `${counted(cluster.brokers.size, 'broker')} reached as advertised. ${(await describeGaps(cluster)) ?? ''}`.trim()
}

/** Fetches the last record of each topic, since the right to list it is not the right to read it. */
export async function checkSource({ cluster, subscription, settings }: KafkaSource): Promise<string> {
  const listing = await list(cluster, subscription, new Set())
  if (listing.problems[0]) throw listing.problems[0]
  const partitions = [...listing.partitions.values()]
  const [starts, ends] = [await offsetsAt(cluster, partitions, EARLIEST), await offsetsAt(cluster, partitions, LATEST)]
  const filled = toPositions(cluster, partitions, ends).filter((end) => end.offset > starts.get(partitionKey(end))!)
  const reader = new RangeReader(cluster, {
    ...fetchLimits(settings.kafka),
    cache: { maxEntries: 0, maxBytes: 0 },
    ...PATIENCE,
  })
  for (const end of new Map(filled.map((each) => [each.topic, each])).values().take(MAX_TOPICS_READ))
    await Array.fromAsync(reader.read({ ...end, from: end.offset - 1, until: end.offset }))
  const offsets = ends.entries().reduce((sum, [key, end]) => sum + end - starts.get(key)!, 0)
  const topics = new Set(partitions.map(({ topic }) => topic))
  const reading = offsets > 0 ? 'Reading works.' : 'There is nothing to try reading.'
  return `${counted(topics.size, 'topic')}, ${counted(partitions.length, 'partition')}, ${counted(offsets, 'offset')}. ${reading}`
}

export async function checkGroup({ cluster, subscription, settings }: KafkaSource): Promise<string> {
  const { partitions } = await list(cluster, subscription, new Set())
  const offsets = await retrying(cluster, PATIENCE, () => groupOffsets(cluster, settings, [...partitions.values()]))
  return `It has offsets for ${counted(offsets.size, 'partition')}.`
}
