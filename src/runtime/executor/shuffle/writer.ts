import type { Task } from '../../../api/batch.ts'
import { asPair } from '../../../api/checks.ts'
import type { Combine } from '../../../api/graph.ts'
import { MillraceError } from '../../../common/errors.ts'
import type { Origin, Place, Screen } from '../../bad-records/screen.ts'
import type { ShuffleStep } from '../../job/program.ts'
import { StepError } from '../../job/user-error.ts'
import { decodeValue, encodeValue } from '../../state/values.ts'
import type { Sink } from '../operators/sink.ts'
import { type Block, type Segment, toBlock } from './blocks.ts'
import { Combiner } from './combiner.ts'
import { KEY_GROUPS, keyGroup } from './keys.ts'

export interface WriterOptions {
  stage: number
  screen: Screen
  /** Makes one core merge as several would. */
  keepsPartitionsApart: boolean
}

/** The end of a stage at a shuffle. Where an item goes depends only on its key, or on where it came from. */
export class ShuffleWriter implements Sink {
  readonly step: ShuffleStep
  readonly push: (item: unknown) => void
  readonly #combiner: Combiner
  readonly #screen: Screen
  readonly #stage: number
  /** Gathered values get their order from their partitions, and not from where those ran. */
  readonly #isByPartition: boolean
  readonly #segments: Segment[] = []
  /** For blame: where each key's value came from, for as long as it is the only one. */
  readonly #lone: (Place | undefined)[] = []
  #partition = 0
  #offset: Origin
  #nth = 0

  constructor(step: ShuffleStep, { stage, screen, keepsPartitionsApart }: WriterOptions) {
    const combiner = new Combiner(combineOf(step))
    const blames = screen.isTolerant && !step.combine.gathers
    const byKey = (item: unknown) => {
      try {
        const pair = asPair(item)
        if (blames) this.#addOrBlame(pair[0], pair[1])
        else combiner.add(pair[0], pair[1])
      } catch (error) {
        throw StepError.of(step, error)
      }
    }
    this.step = step
    this.#combiner = combiner
    this.#screen = screen
    this.#stage = stage
    this.#isByPartition = keepsPartitionsApart || step.combine.gathers === true
    this.push = step.route === 'key' ? byKey : (item) => combiner.add(this.#turn(), item)
  }

  startPartition(task: Task): void {
    this.#partition = task.partitionId
    this.#offset = undefined
  }

  endPartition(): void {
    if (this.#isByPartition) this.#cut()
  }

  /** Undefined if no item came. */
  finish(): Block | undefined {
    try {
      this.#cut()
      return this.#segments.length === 0
        ? undefined
        : toBlock(this.#segments, this.step.route === 'key' ? keyGroup : Number)
    } catch (error) {
      throw StepError.of(this.step, error)
    }
  }

  #cut(): void {
    if (this.#combiner.keys.length > 0)
      this.#segments.push({ stage: this.#stage, partition: this.#partition, ...this.#combiner.take() })
  }

  /** Only an offset is the same in every rerun, whatever is left out, so items without one are not dealt out. */
  #turn(): number {
    const { route } = this.step
    const { origin } = this.#screen
    if (typeof route !== 'number') return this.#partition % KEY_GROUPS
    const offset = typeof origin === 'object' && 'offset' in origin ? origin.offset : origin
    if (typeof offset !== 'number') return this.#partition % route
    this.#nth = origin === this.#offset ? this.#nth + 1 : 0
    this.#offset = origin
    // Each round starts one further, since transactions may leave every other offset unused.
    return (this.#partition + offset + Math.floor(offset / route) + this.#nth) % route
  }

  /** A key's first value meets the function only with the second, which must not take the blame for it. */
  #addOrBlame(key: unknown, value: unknown): void {
    const { step } = this
    const combiner = this.#combiner
    const known = combiner.keys.length
    try {
      const place = combiner.add(key, value)
      this.#lone[place] = place === known ? this.#screen.place : undefined
    } catch (error) {
      const place = error instanceof MillraceError ? undefined : combiner.placeOf(key)
      const first = place === undefined ? undefined : this.#lone[place]
      if (first === undefined || !isSound(step, value)) throw error
      this.#screen.blame(StepError.of(step, error), first.origin, first.task)
      combiner.values[place!] = step.combine.create(value)
      this.#lone[place!] = this.#screen.place
    }
  }
}

/** Sliding windows start from the same item, and each may change its result in place. */
function combineOf({ combine, state }: ShuffleStep): Combine {
  const shape = state?.kind === 'fixedWindows' ? state.settings.shape : undefined
  if (combine.gathers || !shape || !('slideMs' in shape) || shape.slideMs === shape.lengthMs) return combine
  return { ...combine, create: (item) => decodeValue(encodeValue(combine.create(item))) }
}

function isSound({ combine: { create, add } }: ShuffleStep, value: unknown): boolean {
  try {
    add(create(structuredClone(value)), structuredClone(value))
    return true
  } catch {
    return false
  }
}
