import { partitionKey, type TopicPartition } from '../../kafka/partitions.ts'
import type { RateRule } from '../../spec/source.ts'

interface Demand {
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
  const shares = sharesOf(demands, rate ?? Infinity)
  const seconds = intervalMs / 1000
  return demands.map(({ minRate }, index) =>
    Math.max(Math.trunc(seconds * shares[index]!), Math.trunc(seconds * minRate), 1),
  )
}

/** What a partition's maximum keeps it from using goes to the others. Otherwise its backlog would starve them. */
function sharesOf(demands: readonly Demand[], rate: number): number[] {
  const shares = demands.map(({ maxRate }) => maxRate || Infinity)
  let lagLeft = demands.reduce((total, { lag }) => total + lag, 0)
  if (rate === Infinity || lagLeft === 0) return shares
  let rateLeft = rate
  // Partitions are taken in the order in which they reach their maximum, so later ones can use what those leave.
  const tightness = (index: number) => demands[index]!.lag / shares[index]!
  for (const index of [...demands.keys()].sort((a, b) => tightness(b) - tightness(a))) {
    const { lag } = demands[index]!
    const share = lag === 0 ? 0 : (lag / lagLeft) * rateLeft
    if (share > shares[index]!) {
      rateLeft -= shares[index]!
      lagLeft -= lag
    } else {
      shares[index] = share
    }
  }
  return shares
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
