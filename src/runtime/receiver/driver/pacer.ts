import { crc32 } from 'node:zlib'
import type { Range } from '../../../kafka/fetch/range-reader.ts'
import { partitionKey, type TopicPartition } from '../../../kafka/partitions.ts'
import type { ReceiverSettings } from '../../../spec/receiver.ts'
import type { SourceSettings } from '../../../spec/settings.ts'
import type { Position } from '../../checkpoint/record.ts'
import { batchLimits, rateLookup } from '../../driver/rate/limits.ts'

/** A receiver that was held up makes up for this much time at most. */
const MAX_CATCH_UP_MS = 1000

/** Decides what each receiver reads for its next block. */
export class Pacer {
  readonly #settings: ReceiverSettings
  readonly #maxRate: (partition: TopicPartition) => number
  readonly #minRate: (partition: TopicPartition) => number
  /** By receiver, the offsets that it is owed, or has overdrawn. Rates below one record a block hold by this. */
  readonly #credits = new Map<number, number>()
  #lastTime = Infinity
  #turn = 0

  constructor({ maxRate, minRate }: Pick<SourceSettings, 'maxRate' | 'minRate'>, settings: ReceiverSettings) {
    this.#settings = settings
    this.#maxRate = rateLookup(maxRate)
    this.#minRate = rateLookup(minRate)
  }

  /** `rate` is backpressure's, for all receivers together. Those with nothing to read are left out. */
  next(
    positions: readonly Position[],
    ends: ReadonlyMap<string, number>,
    time: number,
    rate = Infinity,
  ): Map<number, Range[]> {
    const { count, maxRate, blockIntervalMs } = this.#settings
    const elapsedMs = Math.max(Math.min(time - this.#lastTime, MAX_CATCH_UP_MS), blockIntervalMs)
    this.#lastTime = time
    this.#turn++
    const unread = positions.flatMap(({ topic, topicId, partition, leaderEpoch, offset: from }) => {
      const until = ends.get(partitionKey({ topic, partition })) ?? 0
      return until > from ? { topic, topicId, partition, leaderEpoch, from, until } : []
    })
    // A partition keeps its receiver, whatever others come and go.
    const shares = Map.groupBy(unread, ({ topic, partition }) => (crc32(topic) + partition) % count)
    const perSecond = Math.min(maxRate || Infinity, rate / shares.size)
    const limited = Array.from(
      shares,
      ([receiver, ranges]) => [receiver, this.#limit(receiver, ranges, perSecond, elapsedMs)] as const,
    )
    return new Map(limited.filter(([, ranges]) => ranges.length > 0))
  }

  #limit(receiver: number, ranges: Range[], perSecond: number, elapsedMs: number): Range[] {
    const credit = Math.min(this.#credits.get(receiver) ?? 0, ranges.length) + (perSecond * elapsedMs) / 1000
    const demands = ranges.map((range) => ({
      lag: range.until - range.from,
      maxRate: this.#maxRate(range),
      minRate: this.#minRate(range),
    }))
    const limits = batchLimits(demands, (credit * 1000) / elapsedMs, elapsedMs)
    const cut =
      credit < 1
        ? []
        : ranges.map((range, index) => ({ ...range, until: Math.min(range.until, range.from + limits[index]!) }))
    this.#credits.set(
      receiver,
      perSecond === Infinity ? 0 : cut.reduce((left, { from, until }) => left - (until - from), credit),
    )
    // A block that fills up leaves its last ranges out.
    const first = this.#turn % ranges.length
    return [...cut.slice(first), ...cut.slice(0, first)]
  }
}
