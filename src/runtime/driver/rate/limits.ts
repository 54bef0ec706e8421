import { partitionKey, type TopicPartition } from '../../../kafka/partitions.ts'
import type { RateRule } from '../../../spec/source.ts'

export interface Demand {
  lag: number
  /** Records a second; 0 for no bound. */
  maxRate: number
  minRate: number
}

/**
 * The most offsets that each partition may give to a batch. `rate` is the whole job's, shared out by lag, and undefined
 * without backpressure. Never 0, so a small share still makes progress.
 */
export function batchLimits(demands: readonly Demand[], rate: number | undefined, intervalMs: number): number[] {
  const totalLag = demands.reduce((total, { lag }) => total + lag, 0)
  const seconds = intervalMs / 1000
  return demands.map(({ lag, maxRate, minRate }) => {
    const share = rate === undefined || totalLag === 0 ? Infinity : (lag / totalLag) * rate
    return Math.max(Math.trunc(seconds * Math.min(share, maxRate || Infinity)), Math.trunc(seconds * minRate), 1)
  })
}

/** Looks up the most specific rule for a partition; 0 if there is none. */
export function rateLookup(rules: readonly RateRule[]): (partition: TopicPartition) => number {
  const rates = new Map(
    rules.map(({ topic = '', partition, rate }) => [
      partition === undefined ? topic : partitionKey({ topic, partition }),
      rate,
    ]),
  )
  return (partition) => rates.get(partitionKey(partition)) ?? rates.get(partition.topic) ?? rates.get('') ?? 0
}
