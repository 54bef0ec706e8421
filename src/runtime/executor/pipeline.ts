import type { Task } from '../../api/batch.ts'
import type { Step } from '../../api/graph.ts'
import type { DriverOutput, Program, ShuffleStep, Stage } from '../job/program.ts'
import { StepError } from '../job/user-error.ts'
import { foreachPartitionSink } from '../outputs/foreach-partition.ts'
import { HeldItems } from '../outputs/held-items.ts'
import { combineInto, fanOut, ITEM_OPERATORS, type Push, settled } from './operators.ts'
import { type Block, toBlock } from './shuffle/blocks.ts'
import { Combiner } from './shuffle/combiner.ts'

/** The end of a chain that has something to do when a partition's items are all in. */
export interface Sink {
  push: Push
  endPartition(task: Task): void | Promise<void>
}

export function combinerFor({ fn }: ShuffleStep): Combiner {
  return new Combiner((a, b) => settled(fn(a, b)))
}

/** One core's pass through one stage: its operators fused into one function, and what collects at their ends. */
export class Pipeline {
  readonly push: Push
  readonly held: HeldItems[] = []
  readonly #stage: Stage
  readonly #consumers: Program['consumers']
  readonly #keep: (output: DriverOutput) => number
  readonly #sinks: Sink[] = []
  readonly #combiners = new Map<ShuffleStep, Combiner>()

  /** `keep` says how many of an output's items to hold for the driver. */
  constructor(stage: Stage, consumers: Program['consumers'], keep: (output: DriverOutput) => number) {
    this.#stage = stage
    this.#consumers = consumers
    this.#keep = keep
    this.push = this.#after(stage.root)
  }

  async endPartition(task: Task): Promise<void> {
    for (const sink of this.#sinks) await sink.endPartition(task)
  }

  /** What this pass has for the next stages, by their ids. */
  blocks(): [shuffle: number, block: Block][] {
    return [...this.#combiners].flatMap(([step, combiner]): [number, Block][] => {
      try {
        return combiner.keys.length === 0 ? [] : [[step.id, toBlock(combiner)]]
      } catch (error) {
        throw StepError.of(step, error)
      }
    })
  }

  #after(step: Step): Push {
    return fanOut((this.#consumers.get(step) ?? []).map((consumer) => this.#into(consumer)))
  }

  #into(step: Step): Push {
    switch (step.kind) {
      case 'reduceByKey': {
        const combiner = combinerFor(step)
        this.#combiners.set(step, combiner)
        return combineInto(step, combiner)
      }
      case 'print':
      case 'foreachBatch': {
        const held = new HeldItems(step, this.#stage.root.id, this.#keep(step))
        this.held.push(held)
        return this.#sink(held)
      }
      case 'foreachPartition':
        return this.#sink(foreachPartitionSink(step))
      case 'source':
        throw new Error('A source has no input.')
      default:
        return ITEM_OPERATORS[step.kind](step, this.#after(step))
    }
  }

  #sink(sink: Sink): Push {
    this.#sinks.push(sink)
    return sink.push
  }
}
