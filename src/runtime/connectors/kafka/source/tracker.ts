import { isRetriable } from '../../../../common/errors.ts'
import type { Logger } from '../../../../common/log.ts'
import type { KafkaCluster } from '../../../../kafka/cluster.ts'
import { fetchChunk } from '../../../../kafka/fetch/fetcher.ts'
import { describeGaps } from '../../../../kafka/legacy/gaps.ts'
import { EARLIEST, LATEST, listOffsets } from '../../../../kafka/offsets.ts'
import { partitionKey, type TopicPartition } from '../../../../kafka/partitions.ts'
import { RecordCursor } from '../../../../kafka/records/cursor.ts'
import type { OffsetSettings, SourceSettings } from '../../../../spec/settings.ts'
import type { Position, SourcePlan, SourcePosition } from '../../../core/plan.ts'
import type { Observation, Source } from '../../../core/source.ts'
import { discover, type KafkaSource } from './discovery.ts'
import { endsOutOfReach, withEnds } from './ending.ts'
import { type Listing, list } from './listing.ts'
import { audit, isRecreated, type Loss, settleLosses } from './loss.ts'
import { moveSource, resolveOffsets } from './reset.ts'

/** These mean that there is nothing to read, rather than that something cannot be read. */
const NOTHING_THERE = ['TopicMissing', 'WaitingForRecords']
/** How long a deleted topic that the manifest does not name keeps its offsets. */
const FORGET_AFTER_MS = 600_000
/** While something is wrong, metadata is refreshed this often at most, however short the batches. */
const TROUBLED_REFRESH_MS = 500
const SAMPLE_BYTES = 64 * 1024

/** Follows one source's partitions: finds them, gives new ones a start, and checks that stored offsets still hold. */
export class SourceTracker implements Source {
  readonly settings: SourceSettings
  readonly source: KafkaSource
  readonly #log: Logger
  #listing: Listing | undefined
  #listedAt = 0
  #isTroubled = false
  readonly #lastEnds = new Map<string, number>()
  #missingSince = new Map<string, number>()

  constructor(source: KafkaSource, log: Logger) {
    this.source = source
    this.settings = source.settings
    this.#log = log
  }

  covers(partition: TopicPartition): boolean {
    return this.source.subscription.covers(partition)
  }

  move(before: SourcePosition | undefined, to: OffsetSettings) {
    return moveSource(this.source, before, to)
  }

  resolve(partitions: TopicPartition[], to: OffsetSettings): Promise<Map<string, number>> {
    return resolveOffsets(this.source, partitions, to)
  }

  async sample(position: Position): Promise<{ records: number; bytes: number }> {
    const target = { ...position, maxBytes: SAMPLE_BYTES }
    const fetched = await fetchChunk(this.source.cluster, target, [], { fetchMaxBytes: SAMPLE_BYTES, retryForMs: 0 })
    let [records, bytes] = [0, 0]
    for (const batch of fetched.chunk.batches) {
      for (const cursor = new RecordCursor(batch, 0, Infinity); cursor.next(); records++) bytes += cursor.size
    }
    fetched.release()
    return { records, bytes }
  }

  async observe(before: SourcePosition | undefined): Promise<Observation> {
    const observation = await this.#observe(before).catch((error: unknown) => {
      if (!isRetriable(error)) throw error
      return { position: before, ends: new Map<string, number>(), problems: [error], isWhole: false }
    })
    for (const [key, end] of observation.ends) this.#lastEnds.set(key, end)
    this.#isTroubled = observation.problems.length > 0
    if (observation.problems.some(({ code }) => code === 'LeaderUnavailable')) this.source.cluster.distrustMetadata()
    return observation
  }

  async peek(partitions: readonly Position[]): Promise<Map<string, number>> {
    const { found } = await listOffsets(this.source.cluster, partitions, LATEST)
    const answered = partitions.filter((known) => found.has(partitionKey(known)))
    return new Map(
      answered.map((known) => [
        partitionKey(known),
        Math.min(found.get(partitionKey(known))!.offset, known.end ?? Infinity),
      ]),
    )
  }

  /** An open transaction keeps back its own records, and all that follow them. */
  async withheld(partitions: readonly Position[], ends: ReadonlyMap<string, number>): Promise<string[]> {
    const { cluster } = this.source
    if (!cluster.options.readCommitted) return []
    const listed = await listOffsets(cluster, partitions, LATEST, false).catch((error: unknown) => {
      if (!isRetriable(error)) throw error
    })
    return partitions.map(partitionKey).filter((key) => (listed?.found.get(key)?.offset ?? Infinity) > ends.get(key)!)
  }

  /** After a failed attempt: applies `onDataLoss` to the plan's ranges that are no longer in Kafka. */
  async recheck(position: SourcePlan): Promise<SourcePlan> {
    // Whole topics, since the checkpoint has one id for all of a topic's partitions.
    const planned = new Set(
      position.partitions.flatMap(({ topic, offset, until = offset }) => (until > offset ? topic : [])),
    )
    const { losses } = await audit(
      this.source.cluster,
      position.partitions.filter(({ topic }) => planned.has(topic)),
    )
    this.#listing = undefined
    const relevant = losses.filter(({ kind, position: { until } }) => until !== undefined || kind === 'Recreated')
    return settleLosses(position, relevant, this.source.settings, this.#log)
  }

  async #observe(before: SourcePosition | undefined): Promise<Observation> {
    const { cluster, settings } = this.source
    const maxAgeMs = Math.min(settings.kafka['metadata.max.age.ms'], this.#isTroubled ? TROUBLED_REFRESH_MS : Infinity)
    const isDue = this.#listing === undefined || performance.now() - this.#listedAt >= maxAgeMs
    const listing = isDue || !this.#listing ? await this.#list(before) : this.#listing
    const discovered = await discover(
      this.source,
      listing,
      before && this.#withoutSurplus(this.#withoutForgotten(before)),
    )
    const position = await withEnds(cluster, settings.end, discovered.position)

    // Partitions that a recreated topic no longer has are not listed, and must still be noticed.
    const active = position.partitions.filter(
      (known) => listing.partitions.has(partitionKey(known)) || isRecreated(cluster, known),
    )
    const { sound, losses, errors } = await this.#check(active, isDue)
    if (losses.length > 0) {
      this.#listing = undefined
      return this.#observe(settleLosses(position, losses, settings, this.#log))
    }
    // A record as late as the ending time may have come since that was looked for, and be within these ends.
    const ended = await withEnds(cluster, settings.end, position)
    if (ended !== position) return this.#observe(ended)
    const ends = new Map(
      Array.from(sound, ([known, { offset }]) => [partitionKey(known), Math.min(offset, known.end ?? Infinity)]),
    )
    const problems = [...listing.problems, ...discovered.errors, ...errors, ...endsOutOfReach(position, listing, sound)]
    return {
      position: withTopicIds(cluster, withEpochs(position, sound)),
      ends,
      problems,
      isWhole: problems.every(({ code }) => NOTHING_THERE.includes(code)),
    }
  }

  async #list(before: SourcePosition | undefined): Promise<Listing> {
    const known = new Set(before?.partitions.map(({ topic }) => topic))
    this.#listing = await list(this.source.cluster, this.source.subscription, known)
    const gaps = this.#listedAt === 0 ? await describeGaps(this.source.cluster) : undefined
    if (gaps) this.#log.warn({ source: this.source.settings.name, reason: 'OldBrokers' }, gaps)
    this.#listedAt = performance.now()
    this.#missingSince = new Map(
      this.#listing.missing.map((topic) => [topic, this.#missingSince.get(topic) ?? this.#listedAt]),
    )
    return this.#listing
  }

  /** A recreated topic may have fewer partitions. */
  #withoutSurplus(before: SourcePosition): SourcePosition {
    const exists = ({ topic, partition, offset, end }: Position) =>
      offset > 0 || Boolean(end) || partition < (this.source.cluster.topic(topic)?.partitions.length || Infinity)
    return before.partitions.every(exists) ? before : { ...before, partitions: before.partitions.filter(exists) }
  }

  /**
   * Drops topics that are long gone, or a pattern over short-lived ones would fill the checkpoint. Unread records are
   * a loss.
   */
  #withoutForgotten(before: SourcePosition): SourcePosition {
    const { subscription, settings } = this.source
    const isForgotten = ({ topic }: Position) =>
      this.#listedAt - (this.#missingSince.get(topic) ?? Infinity) >= FORGET_AFTER_MS
    if (subscription.named !== undefined || !before.partitions.some(isForgotten)) return before
    const losses = before.partitions.filter(isForgotten).flatMap((known): Loss[] => {
      const until = known.end ?? this.#lastEnds.get(partitionKey(known)) ?? 0
      return until > known.offset ? [{ kind: 'Deleted', position: { ...known, until } }] : []
    })
    const settled = settleLosses(before, losses, settings, this.#log)
    for (const known of before.partitions.filter(isForgotten)) this.#lastEnds.delete(partitionKey(known))
    return { ...settled, partitions: before.partitions.filter((known) => !isForgotten(known)) }
  }

  /** The ends of the positions that are sound. Any that looks odd is audited first, and sits out if that is not conclusive. */
  async #check(positions: Position[], withStarts: boolean) {
    const { cluster } = this.source
    const [ends, starts] = await Promise.all([
      listOffsets(cluster, positions, LATEST),
      listOffsets(cluster, withStarts ? positions : [], EARLIEST),
    ])
    const answered = positions.map((known) => ({
      known,
      end: ends.found.get(partitionKey(known)),
      start: starts.found.get(partitionKey(known)),
    }))
    const isOdd = ({ known, end, start }: (typeof answered)[number]) => {
      if (isRecreated(cluster, known)) return true
      if (known.offset >= (known.end ?? Infinity)) return false
      return (
        end !== undefined &&
        (end.offset < known.offset || end.leaderEpoch > known.leaderEpoch || (start?.offset ?? 0) > known.offset)
      )
    }
    const odd = new Set(answered.filter(isOdd).map(({ known }) => known))
    const audited = await audit(cluster, [...odd])
    const cleared = answered.flatMap(({ known, end }) =>
      end && (!odd.has(known) || audited.sound.has(partitionKey(known))) ? [[known, end] as const] : [],
    )
    return { sound: new Map(cleared), losses: audited.losses, errors: [...ends.errors, ...audited.errors] }
  }
}

/** Each position was just checked against its leader's log, so it holds in that leader's epoch. */
function withEpochs(position: SourcePosition, sound: ReadonlyMap<Position, { leaderEpoch: number }>): SourcePosition {
  const partitions = position.partitions.map((known) => {
    const leaderEpoch = sound.get(known)?.leaderEpoch ?? -1
    return leaderEpoch > known.leaderEpoch ? { ...known, leaderEpoch } : known
  })
  return partitions.every((known, index) => known === position.partitions[index])
    ? position
    : { ...position, partitions }
}

/** Brokers that are upgraded give ids to topics that had none. */
function withTopicIds(cluster: KafkaCluster, position: SourcePosition): SourcePosition {
  const idOf = ({ topic, topicId }: Position) => topicId || (cluster.topic(topic)?.id ?? '')
  if (position.partitions.every((known) => idOf(known) === known.topicId)) return position
  return { ...position, partitions: position.partitions.map((known) => ({ ...known, topicId: idOf(known) })) }
}
