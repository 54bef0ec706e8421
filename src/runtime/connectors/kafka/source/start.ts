import type { ChosenPartition } from '../../../../api/source.ts'
import { MillraceError } from '../../../../common/errors.ts'
import type { KafkaCluster } from '../../../../kafka/cluster.ts'
import { Coordinator } from '../../../../kafka/groups/coordinator.ts'
import { committedOffsets } from '../../../../kafka/groups/offsets.ts'
import { EARLIEST, LATEST, listOffsets, offsetsAt } from '../../../../kafka/offsets.ts'
import { describePartition, partitionKey, type TopicPartition } from '../../../../kafka/partitions.ts'
import type { OffsetSettings, SourceSettings } from '../../../../spec/settings.ts'
import { groupEnsemble, offsetsInZooKeeper } from '../../../connections/kafka-zookeeper.ts'
import type { Position } from '../../../core/plan.ts'

type Offsets = Map<string, number>

/**
 * Where partitions start that the manifest has just brought in: by `startingOffsets`, then the group's offsets, then
 * `auto.offset.reset`. All or none, since a partition left out now would later count as one that Kafka added.
 */
export async function firstPositions(
  cluster: KafkaCluster,
  source: SourceSettings,
  partitions: readonly ChosenPartition[],
): Promise<Position[]> {
  const offsets = explicitStarts(source.start, partitions)
  const rules = [
    (open: TopicPartition[]) => byStartingOffsets(cluster, source.start, open),
    (open: TopicPartition[]) => groupOffsets(cluster, source, open),
    (open: TopicPartition[]) => byResetPolicy(cluster, source, open),
  ]
  for (const rule of rules) {
    const open = partitions.filter((partition) => !offsets.has(partitionKey(partition)))
    if (open.length > 0) for (const [key, offset] of await rule(open)) offsets.set(key, offset)
  }
  return toPositions(cluster, partitions, offsets)
}

/** Partitions that Kafka added while the job existed start at their first record, whatever was written before they were seen. */
export async function latePositions(
  cluster: KafkaCluster,
  start: OffsetSettings | undefined,
  partitions: readonly ChosenPartition[],
) {
  const { found, errors } = await listOffsets(cluster, partitions, EARLIEST)
  const earliest = Array.from(found, ([key, { offset }]) => [key, offset] as const)
  return {
    positions: toPositions(cluster, partitions, new Map([...earliest, ...explicitStarts(start, partitions)])),
    errors,
  }
}

export function explicitOffsets(settings: OffsetSettings | undefined): Offsets {
  return new Map(
    settings?.kind === 'explicit' ? settings.offsets.map((entry) => [partitionKey(entry), entry.offset]) : [],
  )
}

/** The first record at or after a time. Without one, the end if the time has passed, and otherwise nothing yet. */
export async function offsetsAtTime(
  cluster: KafkaCluster,
  partitions: readonly TopicPartition[],
  time: number,
): Promise<Offsets> {
  // The end is taken first, so that a record written between the two answers is after it.
  // Both look past open transactions, whose records may be from before the time.
  const ends = Date.now() >= time ? await offsetsAt(cluster, partitions, LATEST, false) : []
  const timed = [...(await offsetsAt(cluster, partitions, time, false))].filter(([, offset]) => offset >= 0)
  return new Map([...ends, ...timed])
}

function explicitStarts(start: OffsetSettings | undefined, partitions: readonly ChosenPartition[]): Offsets {
  const chosen = partitions.flatMap((entry) =>
    entry.offset === undefined ? [] : [[partitionKey(entry), entry.offset] as const],
  )
  return new Map([...chosen, ...explicitOffsets(start)])
}

async function byStartingOffsets(
  cluster: KafkaCluster,
  start: OffsetSettings | undefined,
  partitions: TopicPartition[],
): Promise<Offsets> {
  if (start === undefined || start.kind === 'explicit') return new Map()
  if (start.kind !== 'time') return offsetsAt(cluster, partitions, start.kind === 'earliest' ? EARLIEST : LATEST)
  if (Date.now() >= start.time) return offsetsAtTime(cluster, partitions, start.time)
  const message = `startingOffsets is in the future. The source starts at ${new Date(start.time).toISOString()}.`
  throw new MillraceError('WaitingForStart', message, { retriable: true })
}

export async function groupOffsets(
  cluster: KafkaCluster,
  { groupId, kafka }: SourceSettings,
  partitions: TopicPartition[],
): Promise<Offsets> {
  const ensemble = groupEnsemble(kafka)
  const old: Offsets = ensemble ? await offsetsInZooKeeper(ensemble, groupId, partitions) : new Map()
  // Beside bootstrap.servers, zookeeper.connect may be left over in the settings of a group that has moved to Kafka.
  if (old.size > 0 || (kafka['bootstrap.servers'].length === 0 && ensemble)) return old
  const coordinator = new Coordinator(cluster, groupId)
  return committedOffsets(coordinator, partitions).finally(() => coordinator.close())
}

function byResetPolicy(
  cluster: KafkaCluster,
  { kafka, groupId, name }: SourceSettings,
  partitions: TopicPartition[],
): Promise<Offsets> {
  const policy = kafka['auto.offset.reset']
  if (policy !== 'none') return byStartingOffsets(cluster, { kind: policy }, partitions)
  const message = `Source ${name} has no start for ${describePartition(partitions[0]!)}: group ${groupId} has no offset, and auto.offset.reset is none. Set startingOffsets.`
  throw new MillraceError('NoStartOffset', message)
}

export function toPositions(
  cluster: KafkaCluster,
  partitions: readonly TopicPartition[],
  offsets: Offsets,
): Position[] {
  return partitions.flatMap(({ topic, partition }) => {
    const offset = offsets.get(partitionKey({ topic, partition }))
    // Without an epoch, the position is checked against the log before it is first used.
    return offset === undefined
      ? []
      : { topic, topicId: cluster.topic(topic)?.id ?? '', partition, offset, leaderEpoch: -1 }
  })
}
