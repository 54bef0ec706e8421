import type { Task } from '../../api/batch.ts'
import type { KafkaRecord, OffsetRange } from '../../api/record.ts'
import { MillraceError } from '../../common/errors.ts'
import { describePartition } from '../../kafka/partitions.ts'
import { BatchScope, type Limits, operatorBefore } from '../core/attempt.ts'
import { isDue, isStateful, type Step } from '../core/graph.ts'
import type { KeyedContext, KeyedOperatorSpec, Push } from '../core/operator.ts'
import type { CollectorSpec } from '../core/sink.ts'
import {
  countOf,
  EMPTY_SKIP_LIST,
  type Failed,
  fitsInPlan,
  keepsFindingMore,
  MAX_ROUNDS,
  withRound,
} from '../core/skip-list.ts'
import { type RangeRead, type SourceRange, type SourceReader, toOffsetRange, toSplits } from '../core/source.ts'
import { explained, StepError } from '../core/user-error.ts'
import { keyGroup } from '../core/values.ts'
import { holdingOf, type Program } from '../graph/program.ts'
import { FETCH_WAIT, STATE_WAIT, type StageTask, type TaskInput, type TaskSummary } from '../rpc/messages.ts'
import { piecesOf, type ShuffleData } from '../shuffle/chunks.ts'
import { combinerFor, mergePieces } from '../shuffle/pieces.ts'
import { handlesOn } from '../state/handles.ts'
import { OperatorState, type StateInput } from '../state/operator-state.ts'
import type { HeldItems } from './held-items.ts'
import { TaskOutputs } from './outputs.ts'
import { Pipeline } from './pipeline.ts'
import { RecordErrorHandler, withoutOverlap } from './record-errors.ts'
import type { PassContext } from './step-context.ts'
import type { CoreParts } from './task-runner.ts'
import { STEP } from './vitals.ts'

export interface TaskResult {
  summary: TaskSummary
  shuffled: [shuffle: number, data: ShuffleData][]
}

interface TaskOptions {
  program: Program
  parts: CoreParts
  /** For a stage that starts at a source. */
  reader: SourceReader | undefined
  /** For one that starts at a shuffle. */
  shuffled: readonly ShuffleData[]
  /** How many of an output's items in each partition to hold for the driver. */
  keep: (output: Step<CollectorSpec>) => number
  signal: AbortSignal
}

/** One core's share of one stage. It is the one place that knows of bad records, the watchdog, counts and timing. */
export class CoreTask {
  /** What the last pass holds for the driver. */
  held: HeldItems[] = []
  readonly #options: TaskOptions
  readonly #context: PassContext
  readonly #root: Step
  readonly #state: OperatorState | undefined

  constructor(task: StageTask, options: TaskOptions) {
    const { program, parts, signal } = options
    const { attempt, input } = task
    const root = program.graph.steps[task.stage]!
    // A source that is read in several ways leaves a listed record out in each, but only the first writes its dead letter.
    const isFirst = root.role === 'source' && program.sourceSteps.find(({ source }) => source === root.source) === root
    const errors = new RecordErrorHandler(
      parts.isTolerant,
      attempt.skipList,
      parts.sinks.deadLetters && { stage: root.id, isFirst },
    )
    this.#options = options
    this.#context = { task, parts, program, errors, signal }
    this.#root = root
    if (isStateful(root) && input.kind === 'shuffle')
      this.#state = new OperatorState(parts.state, root.state, input.state!, attempt)
  }

  async run(): Promise<TaskResult> {
    const { task, program, parts, errors } = this.#context
    const { batchId, batchTime, offsetRanges = [], skipList } = task.attempt
    const outputs = new TaskOutputs(this.#context, this.#root)
    for (let round = 1; ; round++) {
      const scope = new BatchScope({ id: batchId, time: batchTime, offsetRanges })
      const pipeline = new Pipeline(this.#context, this.#root, outputs, this.#options.keep)
      const reads = await program.graph.scopes.run(scope, async () => {
        const read = task.input.kind === 'ranges' ? await this.#readSplits(task.input, pipeline) : []
        if (task.input.kind === 'shuffle') await this.#readShuffle(task.input, pipeline)
        await outputs.prepare().catch((error: unknown) => Promise.reject(explained(error, `batch ${batchId}`) as Error))
        return read
      })
      const [first] = errors.failures
      if (first && skipList?.isFull) {
        if (round === MAX_ROUNDS) throw keepsFindingMore(batchId, first)
        errors.startOver()
        continue
      }
      const shuffled = first ? [] : pipeline.finishShuffles()
      this.held = pipeline.held
      const summary: TaskSummary = {
        reads,
        shuffles: [...new Set(shuffled.map(([shuffle]) => shuffle))],
        collected: pipeline.held.map(({ output, count }) => [output.id, count]),
        items: pipeline.itemCounts,
        counters: scope.counts,
        eventTimes: pipeline.eventTimes,
        keyTypes: pipeline.keyTypes,
        state: this.#state?.summary,
        failures: first && reportOf(errors.failures, parts.limits),
        unlisted: errors.unlistedCount,
        written: outputs.written,
        committables: outputs.committables,
      }
      return { summary, shuffled }
    }
  }

  async #readSplits({ ranges, rack }: TaskInput & { kind: 'ranges' }, pipeline: Pipeline): Promise<RangeRead[]> {
    const { task, parts, errors, signal } = this.#context
    const reader = this.#options.reader!
    const { batchId, maxHeldBytes = Infinity } = task.attempt
    const mayRead = holdingOf(this.#options.program, ranges[0]!.source) === 'batch' ? maxHeldBytes : Infinity
    const reads: RangeRead[] = []
    let bytesRead = 0
    const onBytes = (bytes: number) => {
      if ((bytesRead += bytes) > mayRead)
        throw new MillraceError('BatchTooLarge', `Batch ${batchId} has larger records than it was planned for.`, {
          retriable: true,
        })
    }
    const fail = (error: unknown, offset: number) => {
      parts.vitals.noteProgress()
      errors.fail(offset, error)
    }
    const noteWaiting = (isWaiting: boolean) => (parts.vitals.memory[STEP] = isWaiting ? FETCH_WAIT : this.#root.id)
    for (const { id, ranges: own, isBlock } of toSplits(reader.queue?.(ranges, rack) ?? ranges)) {
      const blockRanges = own.map(toOffsetRange)
      const partition = isBlock ? { ...this.#taskOf(id), blockRanges } : this.#taskOf(id, blockRanges[0])
      const push = pipeline.needsOrigin ? noteOrigin(errors, pipeline.push, isBlock) : pipeline.push
      let range: SourceRange | undefined
      try {
        pipeline.startPartition(partition)
        for (range of own) {
          // A block is one partition, but its bad records and event times are still noted by range.
          if (isBlock) errors.task = this.#taskOf(range.index, toOffsetRange(range))
          reads.push(
            await reader.read(range, { push, signal, skips: errors.skipsOfRange(), fail, onBytes, noteWaiting }),
          )
          signal.throwIfAborted()
          if (isBlock) pipeline.endRanges([toOffsetRange(range)])
        }
        errors.task = partition
        if (isBlock) range = undefined
        await pipeline.endPartition(partition)
      } catch (error) {
        if (range === undefined) throw explained(error, `block ${id} of batch ${batchId}`)
        throw explained(error, describePartition(range), `offsets ${range.from} to ${range.until - 1}`)
      }
    }
    return reads
  }

  /** Takes each key group through the stage, as a partition of its own if anything comes out of it. */
  async #readShuffle({ groups, state: stored }: TaskInput & { kind: 'shuffle' }, pipeline: Pipeline): Promise<void> {
    const { task, parts, signal } = this.#context
    const { batchId, keyGroups } = task.attempt
    const step = this.#root as Step<KeyedOperatorSpec>
    const { exchange } = step
    const { seed } = exchange
    const state = this.#state
    let hasItems = false
    const context = this.#keyedContext(pipeline, stored, () => (hasItems = true))
    parts.vitals.memory[STEP] = state ? STATE_WAIT : step.id
    await state?.reset(signal)
    await state?.loadInitial(context.forKey, signal).catch((error: unknown) => {
      signal.throwIfAborted()
      for (const group of groups) state.check(group)
      throw StepError.of(step, error).explain('its initial state')
    })
    const pieces = Map.groupBy(this.#options.shuffled.flatMap(piecesOf), ([group]) => group)
    for (const group of groups) {
      signal.throwIfAborted()
      parts.vitals.noteProgress()
      const partition = this.#taskOf(group)
      const open = () => step.open({ ...context, state: handlesOn((name) => state!.table(group, name), parts.limits) })
      try {
        pipeline.startPartition(partition)
        const whole = combinerFor(exchange)
        if (seed !== undefined && group === keyGroup(null, keyGroups)) whole.add(null, seed)
        const slices = new Map([[0, whole]])
        mergePieces(pieces.get(group) ?? [], exchange, slices)
        hasItems = false
        if (state) state.run(group, slices, open, context.forKey)
        else if (whole.keys.length > 0) open().onInput(whole, 0)
        state?.check(group)
        if (hasItems) await pipeline.endPartition(partition)
      } catch (error) {
        signal.throwIfAborted()
        state?.check(group)
        throw StepError.of(step, error).explain(`key group ${group} of batch ${batchId}, after a shuffle`)
      }
      parts.vitals.memory[STEP] = state ? STATE_WAIT : step.id
      await state?.makeRoom(signal)
    }
  }

  #keyedContext(pipeline: Pipeline, stored: StateInput | undefined, onItem: () => void): Omit<KeyedContext, 'state'> {
    const { task, parts, errors } = this.#context
    const { batchTime } = task.attempt
    const step = this.#root as Step<KeyedOperatorSpec>
    const noting =
      (push: Push): Push =>
      (item) => {
        onItem()
        push(item)
      }
    return {
      batchTime,
      isDue: isDue(step, batchTime),
      watermark: stored?.watermark ?? -Infinity,
      endOfTime: stored?.endOfTime,
      before: operatorBefore(task.attempt, step.state?.name),
      stamp: pipeline.stamp,
      needsLanes: pipeline.needsLanes,
      tracksItems: errors.tracksItems,
      emit: noting(pipeline.push),
      emitSide: pipeline.pushSide && noting(pipeline.pushSide),
      forKey(key, work) {
        try {
          parts.vitals.noteProgress()
          return work()
        } catch (error) {
          throw StepError.of(step, error).at({ key })
        }
      },
      forItem: (identity, item, work) => errors.forItem(step, identity, item, work),
    }
  }

  #taskOf(partitionId: number, offsetRange?: OffsetRange): Task {
    const { jobId, batchId, batchTime, number: attempt } = this.#context.task.attempt
    return { jobId, batchId, batchTime, attempt, partitionId, offsetRange }
  }
}

/** A block spans partitions, so an offset alone does not say which of its records an item came from. */
function noteOrigin(errors: RecordErrorHandler, push: Push, isBlock: boolean): Push {
  return (record) => {
    const { offset } = record as KafkaRecord
    errors.origin = isBlock ? errors.lasting(offset) : offset
    push(record)
  }
}

function reportOf(found: readonly Failed[], limits: Limits): TaskSummary['failures'] {
  const failures = withoutOverlap(found)
  const list = withRound(EMPTY_SKIP_LIST, failures)
  return { count: countOf(failures), first: found[0]!, list: fitsInPlan(list, limits) ? list : undefined }
}
