import type { Leader } from '../cluster.ts'
import { partitionKey, type TopicPartition } from '../partitions.ts'

/** How long the leader's choice is followed before it is asked again. */
const FOLLOW_MS = 300_000
/** How long the leader serves a partition itself after its follower has failed. */
const AVOID_MS = 10_000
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

  setRack(rack: string): void {
    if (rack !== this.#rack) this.#choices.clear()
    this.#rack = rack
  }

  brokerFor(partition: TopicPartition, leader: Leader): number {
    return this.#choiceFor(partition, leader)?.broker ?? leader.broker
  }

  /** Empty where the leader is not to redirect. */
  rackFor(partition: TopicPartition, leader: Leader): string {
    return this.#choiceFor(partition, leader)?.broker === leader.broker ? '' : this.#rack
  }

  follow(partition: TopicPartition, leaderEpoch: number, broker: number): void {
    this.#choose(partition, { broker, leaderEpoch, until: performance.now() + FOLLOW_MS })
  }

  avoidFollowers(partition: TopicPartition, { broker, epoch }: Leader): void {
    if (this.#rack !== '') this.#choose(partition, { broker, leaderEpoch: epoch, until: performance.now() + AVOID_MS })
  }

  #choose(partition: TopicPartition, choice: Choice): void {
    if (this.#choices.size >= MAX_CHOICES) this.#choices.clear()
    this.#choices.set(partitionKey(partition), choice)
  }

  #choiceFor(partition: TopicPartition, { epoch }: Leader): Choice | undefined {
    const choice = this.#choices.size > 0 ? this.#choices.get(partitionKey(partition)) : undefined
    return choice?.leaderEpoch === epoch && performance.now() < choice.until ? choice : undefined
  }
}
