import type { Leader } from '../cluster.ts'
import { partitionKey, type TopicPartition } from '../partitions.ts'

/** How long the leader's choice is followed before it is asked again. */
const FOLLOW_MS = 300_000
/** How long leaders serve a follower's partitions after it has failed: well above the time that a failure costs. */
const AVOID_MS = 30_000
const MAX_CHOICES = 20_000

interface Choice {
  broker: number
  leaderEpoch: number
  until: number
}

/** Which replica each partition is read from. A leader that is told a rack may name a follower in it. */
export class Replicas {
  readonly #choices = new Map<string, Choice>()
  #rack = ''
  #leadersUntil = 0

  setRack(rack: string): void {
    if (rack !== this.#rack) this.#choices.clear()
    this.#rack = rack
  }

  brokerFor(partition: TopicPartition, leader: Leader): number {
    return this.#choiceFor(partition, leader)?.broker ?? leader.broker
  }

  /** Empty while leaders are not to redirect. */
  get rack(): string {
    return performance.now() < this.#leadersUntil ? '' : this.#rack
  }

  follow(partition: TopicPartition, leaderEpoch: number, broker: number): void {
    if (this.#choices.size >= MAX_CHOICES) this.#choices.clear()
    this.#choices.set(partitionKey(partition), { broker, leaderEpoch, until: performance.now() + FOLLOW_MS })
  }

  /** After a failed fetch. If a follower served it, all of that follower's partitions go back to their leaders. */
  distrust(partition: TopicPartition): void {
    const failed = this.#choices.get(partitionKey(partition))?.broker
    if (failed === undefined) return
    for (const [key, { broker }] of this.#choices) if (broker === failed) this.#choices.delete(key)
    this.#leadersUntil = performance.now() + AVOID_MS
  }

  #choiceFor(partition: TopicPartition, { epoch }: Leader): Choice | undefined {
    const choice = this.#choices.size > 0 ? this.#choices.get(partitionKey(partition)) : undefined
    return choice?.leaderEpoch === epoch && performance.now() < choice.until ? choice : undefined
  }
}
