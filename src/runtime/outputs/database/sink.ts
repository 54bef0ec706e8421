import type { Step } from '../../../api/graph.ts'
import type { TransactionalStore } from '../../../api/transactional.ts'
import { messageOf } from '../../../common/errors.ts'
import { bisect } from '../../bad-records/bisect.ts'
import { isPassing } from '../../bad-records/passing.ts'
import type { Sink } from '../../executor/operators/sink.ts'
import { StepError } from '../../job/user-error.ts'
import type { TaskContext } from '../context.ts'

export interface Database extends TransactionalStore<unknown> {
  /** Throws what a commit would. */
  check?(tx: unknown): unknown
}

/** Thrown to end a transaction that is not to be kept. */
const ROLL_BACK = new Error('The transaction was rolled back.')
/** More are found when the batch runs again. */
const MAX_FOUND_AT_ONCE = 2000

/** One transaction for each partition: the marker first, which also locks out any other attempt, and then the user's writes. */
export function databaseSink(step: Step<'toDatabase'>, open: () => Promise<Database>, context: TaskContext): Sink {
  return context.output(step, async (items, task, origins) => {
    const store = await context
      .patiently(step, open)
      .catch((error: unknown) => Promise.reject(StepError.of(step, error)))
    const kindOf = (error: unknown) => store.classify?.(error) ?? (isPassing(error) ? 'passing' : 'record')
    /** Returns the error that the items cause, if they do. */
    const write = async (chosen: unknown[], isTrial: boolean): Promise<unknown> => {
      const work = async (tx: unknown) => {
        const marker = { jobId: task.jobId, output: step.name, part: task.partitionId, batchId: task.batchId }
        if (step.isExactlyOnce && !isTrial && !(await store.advance(tx, marker))) throw ROLL_BACK
        await step.fn(tx, [...chosen], task)
        if (!isTrial) return
        await store.check?.(tx)
        throw ROLL_BACK
      }
      try {
        await context.patiently(
          step,
          () => store.transaction(work),
          (error) => error !== ROLL_BACK && kindOf(error) === 'passing',
        )
        return undefined
      } catch (error) {
        context.signal.throwIfAborted()
        if (error === ROLL_BACK) return undefined
        if (kindOf(error) === 'record') return error ?? new Error('It threw nothing.')
        throw StepError.of(step, error)
      }
    }
    const error = await write(items, false)
    if (error === undefined) return
    // What fails in the same way without any item is not about the items.
    const without = await write([], true).catch(() => undefined)
    if (without !== undefined && messageOf(without) === messageOf(error)) throw StepError.of(step, error)
    const limit = context.screen.isTolerant ? MAX_FOUND_AT_ONCE : 1
    const found = await bisect(items.length, limit, (indexes) =>
      write(
        indexes.map((index) => items[index]),
        true,
      ),
    )
    if (found.length === 0) throw StepError.of(step, error)
    for (const [index, cause] of found) context.screen.blame(new StepError(step, cause), origins[index])
  })
}
