import type { Task } from '../../api/batch.ts'
import { MillraceError } from '../../common/errors.ts'
import type { Counts } from '../core/attempt.ts'
import type { Step } from '../core/graph.ts'
import type { Push } from '../core/operator.ts'
import {
  DEAD_LETTERS,
  type DeadLetter,
  type Part,
  type SinkSpec,
  type SinkWriter,
  type WriterContext,
} from '../core/sink.ts'
import { contextOf, type PartitionListener, type PassContext } from './step-context.ts'
import { STEP } from './vitals.ts'

/** Decides which parts a task writes, and notes what it has written. It lasts through all the task's passes. */
export class TaskOutputs {
  /** The parts that this task has written to outputs that keep no markers. */
  readonly written: Part[] = []
  readonly committables: [step: number, committable: unknown][] = []
  readonly #context: PassContext
  readonly #root: Step
  readonly #done: Map<string, Counts | undefined>
  #writers: [Step, SinkWriter][] = []
  #letterWriter: SinkWriter<DeadLetter> | undefined

  constructor(context: PassContext, root: Step) {
    this.#context = context
    this.#root = root
    this.#done = new Map(context.task.attempt.written.map(([output, part, counts]) => [`${output} ${part}`, counts]))
  }

  open(step: Step<SinkSpec>): PartitionListener & { push: Push } {
    const { task, parts, program, errors } = this.#context
    const { attempt } = task
    const name = step.isExactlyOnce ? step.name! : `#${step.id}`
    const context = this.#writerContext(step, name)
    const writer = parts.sinks.byStep.get(step)!.writer(context)
    this.#writers.unshift([step, writer])
    let waitsForBlock = false
    const endPartition = async (partition: Task) => {
      const part = String(partition.partitionId)
      const key = `${name} ${part}`
      const hasItems = await writer.sealPart()
      context.count(this.#done.get(key) ?? [])
      // Later blocks go on with the same Kafka partitions, and must not overtake one that has to run again.
      waitsForBlock ||= errors.isTainted && partition.blockRanges !== undefined
      const isDue = hasItems && !attempt.isDry && !errors.isTainted && !waitsForBlock
      if (!isDue || this.#done.has(key)) return writer.discardPart()
      // The id of a tick that was not stored is used again, so it must not be marked.
      if (step.isExactlyOnce && !attempt.isStored)
        throw new MillraceError('PlanNeeded', 'A tick without records has rows to write.', { retriable: true })
      // The plan does not list these records, so they must be safe before an output is marked as written without them.
      if (errors.unlistedCount > 0) await this.#writeLetters(true)
      const counts = await program.graph.scopes.isolate(async () => {
        await writer.endPart(part, partition)
        return context.counted()
      })
      if (errors.isTainted) return
      this.#done.set(key, counts)
      if (!step.isExactlyOnce) this.written.push(counts.length > 0 ? [name, part, counts] : [name, part])
    }
    return {
      push: writer.write,
      // While the skip list is full, a written part must fail its records as it did before, or they would count now.
      startPartition: (partition) =>
        writer.startPart?.(partition, !attempt.skipList?.isFull && this.#done.has(`${name} ${partition.partitionId}`)),
      endPartition,
    }
  }

  /** Ends a pass. */
  async prepare(): Promise<void> {
    await this.#writeLetters(false)
    for (const [step, writer] of this.#writers.splice(0)) {
      this.#context.parts.vitals.memory[STEP] = step.id
      for (const committable of (await writer.prepare?.()) ?? []) this.committables.push([step.id, committable])
    }
  }

  async #writeLetters(onlyUnlisted: boolean): Promise<void> {
    const { parts, errors, task } = this.#context
    const taken = errors.takeLetters(onlyUnlisted).filter(([part]) => !this.#done.has(`${DEAD_LETTERS} ${part}`))
    if (taken.length === 0 || task.attempt.isDry) return
    const writer = (this.#letterWriter ??= parts.sinks.deadLetters!.writer(
      this.#writerContext(this.#root, DEAD_LETTERS),
    ))
    for (const [part, letters] of taken) {
      for (const letter of letters) writer.write(letter)
      await writer.sealPart()
      await writer.endPart(part, letters[0]!.task)
      this.#done.set(`${DEAD_LETTERS} ${part}`, undefined)
    }
    await writer.prepare?.()
  }

  #writerContext(step: Step, name: string): WriterContext {
    const { task, parts, program, errors } = this.#context
    const { scopes } = program.graph
    return {
      ...contextOf(step, this.#context),
      isTolerant: errors.isTolerant,
      warn: parts.warn,
      onStall: parts.onStall,
      grants: new Map(task.grants),
      task: () => errors.task,
      lasting: (origin, partition) => errors.lasting(origin, partition),
      rangeOf: (origin) => errors.recordOf(origin)?.task.offsetRange,
      retract: (ids) => ids.forEach((part) => this.#done.delete(`${name} ${part}`)),
      counted: () => scopes.current!.counts,
      count: (counts) => counts.forEach(([counter, amount]) => scopes.current!.add(counter, amount)),
    }
  }
}
