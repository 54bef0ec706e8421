import { isRetriable, MillraceError } from '../../../common/errors.ts'
import { hashOf } from '../../../common/hash.ts'
import type { KafkaCluster, TopicMetadata } from '../../../kafka/cluster.ts'
import { brokerError, ErrorCode } from '../../../kafka/errors.ts'
import { EARLIEST, LATEST, listOffsets } from '../../../kafka/offsets.ts'
import { partitionKey, type TopicPartition } from '../../../kafka/partitions.ts'
import type { SourceSettings } from '../../../spec/settings.ts'
import type { Position, SourcePosition } from '../../checkpoint/record.ts'
import { audit, describeLoss, isRecreated, type Loss } from './loss.ts'

/** What Kafka has for a source at one moment. */
export interface Observation {
  /** Undefined until the source's start offsets are known. */
  position: SourcePosition | undefined
  /** How far each partition that answered can be read, by `partitionKey`. */
  ends: Map<string, number>
  problems: MillraceError[]
}

const METADATA_MAX_AGE_MS = 5000

/** Follows one source's partitions: finds them, gives new ones a start, and checks that stored offsets still hold. */
export class SourceTracker {
  readonly settings: SourceSettings
  readonly cluster: KafkaCluster
  readonly #subscription: string
  #topics: TopicMetadata[] = []
  #staleAt = 0

  constructor(settings: SourceSettings, cluster: KafkaCluster) {
    this.settings = settings
    this.cluster = cluster
    this.#subscription = hashOf(settings.topics.toSorted())
  }

  reads({ topic }: TopicPartition): boolean {
    return this.settings.topics.includes(topic)
  }

  /** Faults that may pass are returned, not thrown. */
  async observe(before: SourcePosition | undefined): Promise<Observation> {
    try {
      const observation = await this.#observe(before)
      if (observation.problems.length > 0) this.#staleAt = 0
      return observation
    } catch (error) {
      if (!isRetriable(error)) throw error
      this.#staleAt = 0
      return { position: before, ends: new Map(), problems: [error] }
    }
  }

  /** After a failed attempt: throws if the plan's ranges are no longer in Kafka. */
  async recheck(position: SourcePosition): Promise<void> {
    const planned = position.partitions.filter(({ until }) => until !== undefined)
    this.#refuse((await audit(this.cluster, planned)).losses)
  }

  async #observe(before: SourcePosition | undefined): Promise<Observation> {
    if (performance.now() >= this.#staleAt) {
      this.#topics = await this.cluster.refresh(this.settings.topics)
      this.#staleAt = performance.now() + METADATA_MAX_AGE_MS
    }
    const problems = this.#topics.flatMap(({ errorCode, name }) =>
      errorCode ? brokerError(errorCode, `topic ${name}`) : [],
    )
    const position = await this.#discover(before, problems)
    const { found, errors } = await listOffsets(this.cluster, position.partitions, LATEST)
    const suspects = position.partitions.filter((known) => {
      const end = found.get(partitionKey(known))
      return (
        isRecreated(this.cluster, known) || (end && (end.offset < known.offset || end.leaderEpoch > known.leaderEpoch))
      )
    })
    const { losses, sound } = await audit(this.cluster, suspects)
    this.#refuse(losses)
    for (const key of suspects.map(partitionKey)) if (!sound.has(key)) found.delete(key)
    const partitions = position.partitions.map((known) => {
      const epoch = found.get(partitionKey(known))?.leaderEpoch ?? -1
      return epoch > known.leaderEpoch ? { ...known, leaderEpoch: epoch } : known
    })
    return {
      position: partitions.every((known, index) => known === position.partitions[index])
        ? position
        : { ...position, partitions },
      ends: new Map(Array.from(found, ([key, { offset }]) => [key, offset])),
      problems: [...problems, ...errors],
    }
  }

  /**
   * Adds the partitions that have no offset yet. Only the manifest removes any: one listing may be incomplete.
   * `startingOffsets` is for topics that the manifest adds. Whatever Kafka adds later is read from its first record.
   */
  async #discover(before: SourcePosition | undefined, problems: MillraceError[]): Promise<SourcePosition> {
    const isChanged = before?.subscription !== this.#subscription
    const kept = before?.partitions.filter((known) => !isChanged || this.reads(known)) ?? []
    const keys = new Set(kept.map(partitionKey))
    const found = this.#topics
      .flatMap(({ name, partitions }) => partitions.map(({ partition }) => ({ topic: name, partition })))
      .filter((partition) => !keys.has(partitionKey(partition)))
    if (before !== undefined && !isChanged && found.length === 0) return before

    const familiar = new Set([...kept.map(({ topic }) => topic), ...(before?.awaited ?? [])])
    const isAdded = (topic: string) => isChanged && !familiar.has(topic)
    const start = this.settings.startingOffsets === 'earliest' ? EARLIEST : LATEST
    const added = await this.#positionsAt(
      found.filter(({ topic }) => isAdded(topic)),
      start,
    )
    // Half a start is no start: a partition left out now would count as a late one.
    const hidden = this.#topics.find(
      ({ name, errorCode }) => isAdded(name) && errorCode && errorCode !== ErrorCode.UNKNOWN_TOPIC_OR_PARTITION,
    )
    if (hidden) throw brokerError(hidden.errorCode, `topic ${hidden.name}`)
    if (added.errors[0]) throw added.errors[0]
    const late = await this.#positionsAt(
      found.filter(({ topic }) => !isAdded(topic)),
      EARLIEST,
    )
    problems.push(...late.errors)

    const partitions = [...kept, ...added.positions, ...late.positions].sort(byTopicAndPartition)
    const present = new Set(partitions.map(({ topic }) => topic))
    const awaited = this.settings.topics.filter((topic) => !present.has(topic))
    return { name: this.settings.name, subscription: this.#subscription, awaited, partitions }
  }

  async #positionsAt(partitions: TopicPartition[], timestamp: number) {
    const { found, errors } = await listOffsets(this.cluster, partitions, timestamp)
    const positions = partitions.flatMap((partition): Position[] => {
      const listed = found.get(partitionKey(partition))
      const topicId = this.cluster.topic(partition.topic)?.id ?? ''
      return listed ? [{ ...partition, topicId, offset: listed.offset, leaderEpoch: listed.leaderEpoch }] : []
    })
    return { positions, errors }
  }

  #refuse(losses: Loss[]): void {
    if (losses.length === 0) return
    const list = losses.slice(0, 5).map(describeLoss).join('; ')
    throw new MillraceError(
      'DataLoss',
      `Source ${this.settings.name} has lost data: ${list}. To start over, delete the job's checkpoint.`,
    )
  }
}

function byTopicAndPartition(a: TopicPartition, b: TopicPartition): number {
  return a.topic === b.topic ? a.partition - b.partition : a.topic < b.topic ? -1 : 1
}
