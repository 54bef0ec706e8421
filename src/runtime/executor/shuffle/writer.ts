import type { Task } from '../../../api/batch.ts'
import { asPair } from '../../../api/checks.ts'
import type { ShuffleStep } from '../../job/program.ts'
import { StepError } from '../../job/user-error.ts'
import type { Sink } from '../operators/sink.ts'
import { type Block, toBlock } from './blocks.ts'
import { Combiner } from './combiner.ts'
import { KEY_GROUPS, keyGroup } from './keys.ts'

/** The end of a stage at a shuffle. Where an item goes depends only on its key, or on where it came from. */
export class ShuffleWriter implements Sink {
  readonly step: ShuffleStep
  readonly push: (item: unknown) => void
  readonly #combiner: Combiner
  #turn = 0
  #stride = 0

  constructor(step: ShuffleStep) {
    const combiner = new Combiner(step.combine)
    const groups = typeof step.route === 'number' ? step.route : KEY_GROUPS
    const byKey = (item: unknown) => {
      try {
        const pair = asPair(item)
        combiner.add(pair[0], pair[1])
      } catch (error) {
        throw StepError.of(step, error)
      }
    }
    const byPosition = (item: unknown) => {
      combiner.add(this.#turn % groups, item)
      this.#turn += this.#stride
    }
    this.step = step
    this.#combiner = combiner
    this.push = step.route === 'key' ? byKey : byPosition
  }

  startPartition({ partitionId, offsetRange }: Task): void {
    this.#turn = partitionId
    // After a shuffle, the order within a partition depends on the executors, so its items are not dealt out.
    this.#stride = typeof this.step.route === 'number' && offsetRange !== undefined ? 1 : 0
  }

  /** Undefined if no item came. */
  finish(): Block | undefined {
    try {
      return this.#combiner.keys.length === 0
        ? undefined
        : toBlock(this.#combiner, this.step.route === 'key' ? keyGroup : Number)
    } catch (error) {
      throw StepError.of(this.step, error)
    }
  }
}
