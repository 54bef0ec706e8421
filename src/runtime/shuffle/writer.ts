import type { Task } from '../../api/batch.ts'
import { MillraceError } from '../../common/errors.ts'
import type { Limits } from '../core/attempt.ts'
import { type Combine, Combiner } from '../core/combiner.ts'
import type { Exchange, Operator, Origin, StepContext } from '../core/operator.ts'
import { keyGroup } from '../core/values.ts'
import { type Segment, type ShuffleData, toShuffleData } from './chunks.ts'

export interface ShuffleWriterContext extends Pick<StepContext, 'attempt' | 'origin' | 'fail'> {
  stage: number
  limits: Limits
  /** The offset of the record that is going through the stage, if that is known. */
  offset(): number | undefined
  /** It is given where the job sets bad records aside, and returns an origin that outlives its partition. */
  lastingOrigin: (() => Origin) | undefined
  /** Makes one core merge as several would. */
  keepsPartitionsApart: boolean
}

/** The end of a stage at a shuffle. Where an item goes depends only on its key, or on where it came from. */
export class ShuffleWriter {
  readonly entrance: Operator
  readonly #exchange: Exchange
  readonly #context: ShuffleWriterContext
  readonly #combiner: Combiner
  readonly #written: ShuffleData[] = []
  #segments: Segment[] = []
  /** The keys, or the gathered items, that are not serialized yet. */
  #waiting = 0
  /** Where each key's value came from, for as long as it is the only one. */
  #lone: Origin[] = []
  #partition = 0
  #origin: Origin
  #nth = 0

  constructor(exchange: Exchange, context: ShuffleWriterContext) {
    const { by, combine } = exchange
    const { shuffleKeys, shuffleItems } = context.limits
    const combiner = new Combiner(combine)
    const gather = (key: unknown, value: unknown) => {
      combiner.add(key, value)
      if (++this.#waiting >= shuffleItems) this.#serialize()
    }
    this.#exchange = exchange
    this.#context = context
    this.#combiner = combiner
    const combining = (key: unknown, value: unknown) => {
      if (combiner.add(key, value) >= shuffleKeys) this.#serialize()
    }
    const blaming = (key: unknown, value: unknown) => this.#addOrFail(key, value, context.lastingOrigin!())
    this.entrance =
      by === 'key'
        ? { pushPair: combine.gathers ? gather : context.lastingOrigin ? blaming : combining }
        : { push: (item) => gather(this.#turn(by), item) }
  }

  startPartition(task: Task): void {
    this.#partition = task.partitionId
    this.#origin = undefined
  }

  /** Gathered values get their order from their partitions, and not from where those ran. */
  endPartition(): void {
    if (this.#context.keepsPartitionsApart || this.#exchange.combine.gathers) this.#cut()
  }

  finish(): ShuffleData[] {
    this.#serialize()
    return this.#written
  }

  #cut(): void {
    if (this.#combiner.keys.length === 0) return
    this.#segments.push({ stage: this.#context.stage, partition: this.#partition, ...this.#combiner.take() })
    this.#lone = []
  }

  #serialize(): void {
    this.#cut()
    const { keyGroups } = this.#context.attempt
    const groupOf = this.#exchange.by === 'key' ? (key: unknown) => keyGroup(key, keyGroups) : Number
    const segments = this.#segments
    this.#segments = []
    this.#waiting = 0
    if (segments.length > 0) this.#written.push(toShuffleData(segments, groupOf))
  }

  /** Only an offset is the same in every rerun, whatever is left out, so items without one are not dealt out. */
  #turn(by: 'partition' | number): number {
    if (by === 'partition') return this.#partition % this.#context.attempt.keyGroups
    const offset = this.#context.offset()
    if (offset === undefined) return this.#partition % by
    this.#nth = this.#origin === this.#context.origin() ? this.#nth + 1 : 0
    this.#origin = this.#context.origin()
    // Each round starts one further, since transactions may leave every other offset unused.
    return (this.#partition + offset + Math.floor(offset / by) + this.#nth) % by
  }

  /** A key's first value meets the function only with the second, which must not take the blame for it. */
  #addOrFail(key: unknown, value: unknown, origin: Origin): void {
    const { combine } = this.#exchange
    const combiner = this.#combiner
    const known = combiner.keys.length
    try {
      const place = combiner.add(key, value)
      this.#lone[place] = place === known ? origin : undefined
    } catch (error) {
      const place = error instanceof MillraceError ? undefined : combiner.placeOf(key)
      if (place === undefined || this.#lone[place] === undefined || !isSound(combine, value)) throw error
      this.#context.fail(this.#lone[place], error)
      combiner.values[place] = combine.create(value)
      this.#lone[place] = origin
    }
    if (known >= this.#context.limits.shuffleKeys) this.#serialize()
  }
}

function isSound({ create, add }: Combine, value: unknown): boolean {
  try {
    add(create(structuredClone(value)), structuredClone(value))
    return true
  } catch {
    return false
  }
}
