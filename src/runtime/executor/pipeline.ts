import type { Task } from '../../api/batch.ts'
import type { Step } from '../../api/graph.ts'
import type { Windowed } from '../../api/operators/event-time.ts'
import type { KafkaRecord } from '../../api/record.ts'
import type { Screen } from '../bad-records/screen.ts'
import type { DriverOutput, Program } from '../job/program.ts'
import type { TaskContext } from '../outputs/context.ts'
import type { External } from '../outputs/external.ts'
import { foreachPartition } from '../outputs/foreach-partition.ts'
import { HeldItems } from '../outputs/held-items.ts'
import { WindowAssigner } from './operators/event-time.ts'
import { ITEM_OPERATORS } from './operators/per-item.ts'
import { mapAsync, mapPartitions } from './operators/per-partition.ts'
import { fanOut, type Push, type Sink } from './operators/sink.ts'
import { ShuffleWriter } from './shuffle/writer.ts'

export interface PipelineOptions {
  program: Program
  root: Step
  context: TaskContext
  external: External
  keepsPartitionsApart: boolean
  /** How many of an output's items in each partition to hold for the driver. */
  keep(output: DriverOutput): number
}

/** After a union, each input's partitions get ids of their own. */
const UNION_ID_STRIDE = 1_000_000

/** One core's pass through one stage: its operators fused into one function, and what collects at their ends. */
export class Pipeline {
  readonly push: Push
  /** A block spans partitions, so an offset alone does not say which record an item came from. */
  readonly pushFromBlock: Push
  /** For the root's second stream; undefined if nothing takes it. */
  readonly side: Push | undefined
  readonly screen: Screen
  readonly held: HeldItems[] = []
  readonly writers: ShuffleWriter[] = []
  readonly assigners: WindowAssigner[] = []
  readonly #options: PipelineOptions
  readonly #entrances = new Map<Step, Push>()
  readonly #sinks: { step: Step; sink: Sink; idOffset: number }[] = []

  constructor(options: PipelineOptions) {
    const {
      root,
      context: { screen },
    } = options
    this.screen = screen
    this.#options = options
    // From the end, or a long chain would overflow the stack.
    for (const step of stepsAfter(root, options.program).reverse()) this.#entrance(step)
    const push = this.#after(root)
    this.side = this.#branches(root, true).length > 0 ? screen.guard(root, this.#after(root, true)) : undefined
    // A step's items may come from any earlier one, so those end first.
    this.#sinks.sort((a, b) => a.step.id - b.step.id)
    const tracksOrigin = screen.isTolerant || this.#sinks.some(({ step }) => needsOrigin(step))
    const tracking: Push = (record) => {
      screen.origin = (record as KafkaRecord).offset
      push(record)
    }
    const trackingRange: Push = (record) => {
      screen.origin = { offset: (record as KafkaRecord).offset, task: screen.task }
      push(record)
    }
    this.pushFromBlock = tracksOrigin ? trackingRange : push
    this.push = root.kind !== 'source' ? screen.guard(root, push, identityAfter(root)) : tracksOrigin ? tracking : push
  }

  startPartition(task: Task): void {
    this.screen.startPartition(task)
    for (const { sink, idOffset } of this.#sinks)
      sink.startPartition?.({ ...task, partitionId: task.partitionId + idOffset })
  }

  async endPartition(task: Task, signal: AbortSignal): Promise<void> {
    for (const { sink, idOffset } of this.#sinks)
      await sink.endPartition?.({ ...task, partitionId: task.partitionId + idOffset }, signal)
  }

  async endTask(): Promise<void> {
    for (const { sink } of this.#sinks) await sink.endTask?.()
  }

  #branches(step: Step, isSide: boolean): Step[] {
    return (this.#options.program.consumers.get(step) ?? []).filter(({ kind }) => (kind === 'side') === isSide)
  }

  #after(step: Step, isSide = false): Push {
    return fanOut(this.#branches(step, isSide).map((consumer) => this.#entrance(consumer)))
  }

  /** Built once, also where two paths of the stage meet in a union. */
  #entrance(step: Step): Push {
    const push = this.#entrances.get(step) ?? this.#build(step)
    this.#entrances.set(step, push)
    return push
  }

  #build(step: Step): Push {
    const { program, root, context, external, keepsPartitionsApart } = this.#options
    switch (step.kind) {
      case 'source':
      case 'union':
      case 'side':
        return this.#after(step)
      case 'mapPartitions':
        return this.#sink(step, mapPartitions(step, this.screen.guard(step, this.#after(step))))
      case 'mapAsync':
        return this.#sink(step, mapAsync(step, this.#after(step), context))
      case 'eventTime':
        return this.#sink(
          step,
          new WindowAssigner(step, program.graph, context.task.run, {
            next: this.#after(step),
            aside: this.#after(step, true),
          }),
          this.assigners,
        )
      case 'shuffle':
        return this.#sink(
          step,
          new ShuffleWriter(step, { stage: root.id, screen: this.screen, keepsPartitionsApart }),
          this.writers,
        )
      case 'print':
      case 'foreachBatch':
        return this.#sink(step, new HeldItems(step, root.id, this.#options.keep(step)), this.held)
      case 'foreachPartition':
        return this.#sink(step, foreachPartition(step, context))
      case 'toKafka':
      case 'toDatabase':
      case 'saveAsTextFiles':
        return this.#sink(step, external.sinkFor(step, context))
      default:
        return ITEM_OPERATORS[step.kind](step, this.#after(step))
    }
  }

  #sink<Kind extends Sink>(step: Step, sink: Kind, others?: Kind[]): Push {
    const { program, root } = this.#options
    const rank = Math.max(program.roots.get(step)?.indexOf(root) ?? 0, 0)
    this.#sinks.push({ step, sink, idOffset: rank * UNION_ID_STRIDE })
    others?.unshift(sink)
    return sink.push
  }
}

function stepsAfter(root: Step, { graph, consumers, roots }: Program): Step[] {
  return graph.steps.filter((step) => step !== root && consumers.has(step) && roots.get(step)?.includes(root))
}

function needsOrigin(step: Step): boolean {
  if (step.kind === 'shuffle') return typeof step.route === 'number'
  return ['mapAsync', 'toKafka', 'toDatabase'].includes(step.kind)
}

/** A combined value may depend on the order of arrival, so where a key has one item, the key stands for it. */
function identityAfter(root: Step): ((item: unknown) => unknown) | undefined {
  if (root.kind !== 'shuffle' || root.route !== 'key' || root.state?.kind === 'mapWithState') return undefined
  const isWindowed = root.state?.kind === 'fixedWindows' || root.state?.kind === 'sessionWindows'
  return (item) => {
    const [key, value] = item as [unknown, Windowed<unknown>]
    return isWindowed ? [key, value.start] : [key]
  }
}
