import { crc32 } from 'node:zlib'
import type { Range } from '../../../../kafka/fetch/range-reader.ts'
import { partitionKey, type TopicPartition } from '../../../../kafka/partitions.ts'
import type { SourceSettings } from '../../../../spec/settings.ts'
import type { Position } from '../../../core/plan.ts'
import { batchLimits, rateLookup } from '../../../core/rate-limits.ts'
import { planBytesOf } from './plan.ts'
import { MAX_PLAN_BYTES } from './protocol.ts'

/** A receiver that was held up makes up for this much time at most. */
const MAX_CATCH_UP_MS = 1000
/** How much of a plan the blocks of one batch interval may fill, so that a backlog of them shrinks. */
const PLAN_SHARE = 0.8

export interface Bounds {
  /** The rate that backpressure allows all receivers together. */
  rate?: number
  /** The most offsets that one block may span. */
  maxOffsets?: number
}

/** Decides what each receiver reads for its next block. */
export class RateLimiter {
  readonly #settings: NonNullable<SourceSettings['receiver']>
  readonly #batchIntervalMs: number
  readonly #maxRate: (partition: TopicPartition) => number
  readonly #minRate: (partition: TopicPartition) => number
  /**
   * The offsets that each receiver is owed, or has overdrawn. This is what keeps a rate of less than one record a
   * block.
   */
  readonly #credits = new Map<number, number>()
  #lastTime: number | undefined
  /** The least time between blocks. It exceeds the block interval only if a plan could not name that many blocks. */
  #gapMs = 0
  #pacedMs = 0
  #turn = 0

  constructor(
    { maxRate, minRate, receiver }: Pick<SourceSettings, 'maxRate' | 'minRate' | 'receiver'>,
    batchIntervalMs: number,
  ) {
    this.#settings = receiver!
    this.#batchIntervalMs = batchIntervalMs
    this.#maxRate = rateLookup(maxRate)
    this.#minRate = rateLookup(minRate)
  }

  /** Receivers with nothing to read are left out. */
  next(
    positions: readonly Position[],
    ends: ReadonlyMap<string, number>,
    time: number,
    { rate = Infinity, maxOffsets = Infinity }: Bounds,
  ): Map<number, Range[]> {
    const { count, maxRate, blockIntervalMs } = this.#settings
    const sinceMs = time - (this.#lastTime ?? time - blockIntervalMs)
    if (sinceMs < this.#gapMs) return new Map()
    const elapsedMs = Math.min(sinceMs, this.#gapMs + blockIntervalMs + MAX_CATCH_UP_MS)
    this.#lastTime = time
    this.#pacedMs += elapsedMs
    this.#turn++
    const unread = positions.flatMap(({ topic, topicId, partition, leaderEpoch, offset: from }) => {
      const until = Math.min(
        ends.get(partitionKey({ topic, partition })) ?? 0,
        from + this.#allowed({ topic, partition }, elapsedMs),
      )
      return until > from ? { topic, topicId, partition, leaderEpoch, from, until } : []
    })
    // A partition keeps its receiver, whatever others come and go.
    const shares = Map.groupBy(unread, ({ topic, partition }) => (crc32(topic) + partition) % count)
    const earned = Math.min((Math.min(maxRate || Infinity, rate / shares.size) * elapsedMs) / 1000, maxOffsets)
    const blocks = Array.from(
      shares,
      ([receiver, ranges]) => [receiver, this.#limit(receiver, ranges, earned, elapsedMs)] as const,
    ).filter(([, ranges]) => ranges.length > 0)
    const planBytes = blocks.reduce((total, [, ranges]) => total + planBytesOf(ranges), 0)
    this.#gapMs = this.#batchIntervalMs * Math.min(planBytes / (MAX_PLAN_BYTES * PLAN_SHARE), 1)
    return new Map(blocks)
  }

  /** By `maxRatePerPartition`. Counting from the start keeps the fractions. */
  #allowed(partition: TopicPartition, elapsedMs: number): number {
    const perMs = this.#maxRate(partition) / 1000
    return perMs === 0 ? Infinity : Math.floor(perMs * this.#pacedMs) - Math.floor(perMs * (this.#pacedMs - elapsedMs))
  }

  #limit(receiver: number, ranges: Range[], earned: number, elapsedMs: number): Range[] {
    const credit = Math.min(this.#credits.get(receiver) ?? 0, ranges.length) + earned
    const demands = ranges.map((range) => ({
      lag: range.until - range.from,
      maxRate: 0,
      minRate: this.#minRate(range),
    }))
    const limits = batchLimits(demands, (credit * 1000) / elapsedMs, elapsedMs)
    const cut =
      credit < 1
        ? []
        : ranges.map((range, index) => ({ ...range, until: Math.min(range.until, range.from + limits[index]!) }))
    this.#credits.set(
      receiver,
      earned === Infinity ? 0 : cut.reduce((left, { from, until }) => left - (until - from), credit),
    )
    // A block that fills up leaves its last ranges out.
    const first = this.#turn % ranges.length
    return [...cut.slice(first), ...cut.slice(0, first)]
  }
}
