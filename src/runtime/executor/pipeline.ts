import type { Task } from '../../api/batch.ts'
import type { OffsetRange } from '../../api/record.ts'
import { MillraceError } from '../../common/errors.ts'
import { laneOfPartition, newStamp } from '../core/event-time.ts'
import type { Step } from '../core/graph.ts'
import type { KeyedOperatorSpec, Operator, OperatorContext, OperatorSpec, Push, StepContext } from '../core/operator.ts'
import type { CollectorSpec } from '../core/sink.ts'
import { rangeKey } from '../core/source.ts'
import { StepError } from '../core/user-error.ts'
import { typeOfKey } from '../core/values.ts'
import { stepsFedBy } from '../graph/program.ts'
import type { EventTimeSeen, TaskSummary } from '../rpc/messages.ts'
import type { ShuffleData } from '../shuffle/chunks.ts'
import { ShuffleWriter } from '../shuffle/writer.ts'
import { FusedChain } from './fused-chain.ts'
import { HeldItems } from './held-items.ts'
import type { TaskOutputs } from './outputs.ts'
import { contextOf, type PartitionListener, type PassContext } from './step-context.ts'
import { STEP } from './vitals.ts'

/** After a union, each input's partitions get ids of their own. */
const UNION_ID_STRIDE = 1_000_000

/** One pass of a task through its stage: the operators fused into one function, and what collects at their ends. */
export class Pipeline {
  /** Takes the root's items. */
  readonly push: Push
  /** Takes the root's second stream; undefined if nothing reads that. */
  readonly pushSide: Push | undefined
  /** Whether each record's origin must be noted before it is pushed. */
  readonly needsOrigin: boolean
  readonly needsLanes: boolean
  readonly held: HeldItems[] = []
  readonly stamp = newStamp()
  readonly eventTimes: EventTimeSeen[] = []
  readonly keyTypes: TaskSummary['keyTypes'] = []
  readonly #context: PassContext
  readonly #root: Step
  readonly #outputs: TaskOutputs
  readonly #chain: FusedChain
  readonly #keep: (output: Step<CollectorSpec>) => number
  readonly #listeners: { step: Step; listener: PartitionListener; idOffset: number }[] = []
  readonly #shuffles: [Step, ShuffleWriter][] = []
  readonly #clocks: { clock: number; latest: number }[] = []

  constructor(context: PassContext, root: Step, outputs: TaskOutputs, keep: (output: Step<CollectorSpec>) => number) {
    const { program, parts, errors } = context
    this.#context = context
    this.#root = root
    this.#outputs = outputs
    this.#keep = keep
    this.#chain = new FusedChain(program, parts.vitals.memory)
    const steps = stepsFedBy(program, root)
    this.needsLanes = steps.some((step) => step.role === 'operator' && step.readsLanes)
    // A step is built after those that it feeds, and ends its partitions before them.
    for (const step of steps.toReversed()) this.#add(step)
    this.#listeners.reverse()
    const exit = (isSide: boolean) => this.#chain.exitOf(root, isSide, true)
    this.push = root.role === 'keyed' ? errors.guard(root, exit(false), root.identityOf) : exit(false)
    this.pushSide = this.#chain.hasSide(root) ? errors.guard(root, exit(true)) : undefined
    this.needsOrigin = errors.isTolerant || steps.some(needsOrigin)
  }

  /** By step, the items that it has emitted. */
  get itemCounts(): [step: number, items: number][] {
    return [...this.#chain.counts.entries()].filter(([, items]) => items > 0)
  }

  startPartition(task: Task): void {
    this.#context.errors.startPartition(task)
    for (const { listener, idOffset } of this.#listeners)
      listener.startPartition?.({ ...task, partitionId: task.partitionId + idOffset })
    this.#enter(this.#root)
  }

  async endPartition(task: Task): Promise<void> {
    for (const { step, listener, idOffset } of this.#listeners) {
      try {
        this.#enter(step)
        await listener.endPartition?.({ ...task, partitionId: task.partitionId + idOffset })
      } catch (error) {
        this.#context.signal.throwIfAborted()
        throw blamed(step, error)
      }
    }
    this.endRanges(task.offsetRange ? [task.offsetRange] : (task.blockRanges ?? []))
  }

  /** Credits the event times that have been seen since the last call to these ranges' partitions. */
  endRanges(ranges: readonly OffsetRange[]): void {
    for (const seen of this.#clocks) {
      if (seen.latest > -Infinity)
        for (const range of ranges) this.eventTimes.push({ ...seen, partition: rangeKey(range) })
      seen.latest = -Infinity
    }
  }

  finishShuffles(): [shuffle: number, data: ShuffleData][] {
    return this.#shuffles.flatMap(([step, writer]) => {
      try {
        this.#enter(step)
        return writer.finish().map((data): [number, ShuffleData] => [step.id, data])
      } catch (error) {
        throw StepError.of(step, error).explain(`batch ${this.#context.task.attempt.batchId}`)
      }
    })
  }

  #enter(step: Step): void {
    this.#context.parts.vitals.memory[STEP] = step.id
  }

  #add(step: Step): void {
    const opened = this.#open(step)
    if ('endPartition' in opened) {
      const rank = Math.max(this.#context.program.roots.get(step)?.indexOf(this.#root) ?? 0, 0)
      this.#listeners.push({ step, listener: opened, idOffset: rank * UNION_ID_STRIDE })
    }
    this.#chain.add(step, opened instanceof ShuffleWriter ? opened.entrance : opened)
  }

  #open(step: Step): Operator | ShuffleWriter {
    const { parts, errors } = this.#context
    const context = contextOf(step, this.#context)
    if (step.role === 'sink') return this.#outputs.open(step)
    if (step.role === 'operator') return step.open(this.#operatorContext(step, context))
    if (step.role === 'collector') {
      this.held.unshift(new HeldItems(step, this.#root.id, this.#keep(step)))
      return this.held[0]!
    }
    const writer = new ShuffleWriter((step as Step<KeyedOperatorSpec>).exchange, {
      ...context,
      stage: this.#root.id,
      limits: parts.limits,
      offset: () => errors.offset,
      lastingOrigin: errors.isTolerant ? () => errors.lasting(errors.origin) : undefined,
      keepsPartitionsApart: parts.keepsPartitionsApart === true,
    })
    this.#shuffles.unshift([step, writer])
    return writer
  }

  #operatorContext(step: Step<OperatorSpec>, context: StepContext): OperatorContext {
    const { mergesItems, holdsPartition = false } = step
    const exit = (isSide: boolean) => this.#chain.exitOf(step, isSide, holdsPartition)
    const { errors, parts } = this.#context
    const seen = { clock: step.id, latest: -Infinity }
    if (step.clock) this.#clocks.push(seen)
    let hasKey = false
    // An operator that is compiled into the chain never asks for these.
    return {
      ...context,
      stamp: this.stamp,
      warn: parts.warn,
      noteTime(time) {
        if (time > seen.latest && time < Infinity) seen.latest = time
      },
      stampPlace: this.needsLanes ? this.#placeStamper() : () => {},
      noteKey: (key) => {
        const type = hasKey ? undefined : typeOfKey(key)
        if (type !== undefined) hasKey = this.keyTypes.push([step.id, type]) > 0
      },
      get emit() {
        return mergesItems ? errors.guard(step, exit(false)) : exit(false)
      },
      get emitSide() {
        return exit(true)
      },
    }
  }

  #placeStamper(): () => void {
    const { errors } = this.#context
    const { stamp } = this
    let [range, lane]: [OffsetRange | undefined, string] = [undefined, '']
    return () => {
      // An item that was held until the end of a receiver's block still knows its range. One of mapPartitions does not.
      const { offsetRange, blockRanges } =
        (typeof errors.origin === 'object' && errors.recordOf(errors.origin)?.task) || errors.task
      const own = offsetRange ?? blockRanges![0]!
      if (own !== range) [range, lane] = [own, laneOfPartition(own.source, own.topic, own.partition)]
      stamp.lane = lane
      stamp.place = errors.offset ?? own.fromOffset
    }
  }
}

function needsOrigin(step: Step): boolean {
  return step.role === 'keyed'
    ? typeof step.exchange.by === 'number'
    : 'needsOrigin' in step && step.needsOrigin === true
}

/** A fault that is explained already, such as one of Kafka's, passes through a sink as it is. */
function blamed(step: Step, error: unknown): unknown {
  const isExplained = error instanceof MillraceError && step.role === 'sink'
  return isExplained ? error : StepError.of(step, error)
}
