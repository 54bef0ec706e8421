import { EARLIEST, LATEST, offsetsAt } from '../../../../kafka/offsets.ts'
import { describePartition, partitionKey, type TopicPartition } from '../../../../kafka/partitions.ts'
import type { OffsetSettings } from '../../../../spec/settings.ts'
import type { SourcePosition } from '../../../core/plan.ts'
import { invalidReset } from '../../../core/source.ts'
import { byTopicAndPartition, discover, type KafkaSource } from './discovery.ts'
import { list } from './listing.ts'
import { isRecreated } from './loss.ts'
import { explicitOffsets, offsetsAtTime, toPositions } from './start.ts'

/** The source's position after a reset, and the keys of the partitions that it sets. Throws unless all can be set. */
export async function moveSource(source: KafkaSource, before: SourcePosition | undefined, to: OffsetSettings) {
  const { cluster, subscription } = source
  const listing = await list(cluster, subscription, new Set(before?.partitions.map(({ topic }) => topic)))
  // A topic that is being created anew would otherwise come back to its old offsets, with the token used up.
  const isAwaited = before?.partitions.some(({ topic }) => listing.missing.includes(topic) && subscription.named)
  const obstacle = listing.problems.find(({ code }) => code !== 'TopicMissing' || isAwaited)
  if (obstacle) throw obstacle
  const { position } = await discover(source, listing, before)
  const listed = [...listing.partitions.values()]
  const offsets = await resolveOffsets(source, listed, to)

  const moved = toPositions(cluster, listed, offsets)
  const topics = new Set(moved.map(({ topic }) => topic))
  // The checkpoint has one id for a topic, so the old offsets of a recreated one cannot stay beside new ones.
  const { stale = [], sound = [] } = Object.groupBy(position.partitions, (known) =>
    topics.has(known.topic) && isRecreated(cluster, known) ? 'stale' : 'sound',
  )
  const left = stale.find((known) => listing.partitions.has(partitionKey(known)) && !offsets.has(partitionKey(known)))
  if (left) throw invalidReset(`topic ${left.topic} was created anew, so "to" must list all its partitions.`)
  const ends = new Map(sound.map((known) => [partitionKey(known), known.end]))
  const partitions = [
    ...sound.filter((known) => !offsets.has(partitionKey(known))),
    ...moved.map((entry) => ({ ...entry, end: ends.get(partitionKey(entry)) })),
  ].sort(byTopicAndPartition)
  const ending = stale.length > 0 ? undefined : position.ending
  return { position: { ...position, ending, partitions }, moved: new Set(offsets.keys()) }
}

export async function resolveOffsets({ cluster }: KafkaSource, listed: TopicPartition[], to: OffsetSettings) {
  if (to.kind === 'earliest' || to.kind === 'latest')
    return offsetsAt(cluster, listed, to.kind === 'earliest' ? EARLIEST : LATEST)
  if (to.kind === 'time') {
    if (to.time > Date.now()) throw invalidReset('"to" is in the future.')
    return offsetsAtTime(cluster, listed, to.time)
  }
  const wanted = explicitOffsets(to)
  const named = listed.filter((partition) => wanted.has(partitionKey(partition)))
  const [starts, ends] = await Promise.all([
    offsetsAt(cluster, named, EARLIEST),
    offsetsAt(cluster, named, LATEST, false),
  ])
  return new Map(
    named.map((partition) => {
      const key = partitionKey(partition)
      const [offset, start, end] = [wanted.get(key)!, starts.get(key)!, ends.get(key)!]
      if (offset >= start && offset <= end) return [key, offset]
      throw invalidReset(
        `${describePartition(partition)} has the offsets ${start} to ${end}, and "to" names ${offset}.`,
      )
    }),
  )
}
