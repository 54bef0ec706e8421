import { asIterable } from '../../../api/checks.ts'
import type { Step } from '../../../api/graph.ts'
import { StepError } from '../../job/user-error.ts'
import { buffered, type Push, type Sink } from './sink.ts'

/** The offset of the record that is going through the stage, where one is. */
export interface Origin {
  offset: number | undefined
}

export function mapPartitions(step: Step<'mapPartitions'>, next: Push): Sink {
  return buffered(async (items, task) => {
    try {
      const results = await step.fn(items, task)
      if (Symbol.asyncIterator in Object(results))
        for await (const result of results as AsyncIterable<unknown>) next(result)
      else for (const result of asIterable(results)) next(result)
    } catch (error) {
      throw StepError.of(step, error)
    }
  })
}

/** Runs when the partition is all in, so that the rest of the chain stays synchronous. */
export function mapAsync(step: Step<'mapAsync'>, next: Push, origin: Origin): Sink {
  const sink = buffered(async (entries, _task, signal) => {
    const calls = entries as { value: unknown; offset: number | undefined }[]
    const waiting = calls.values()
    let failure: StepError | undefined
    const work = async () => {
      for (const call of waiting) {
        if (failure || signal.aborted) return
        try {
          call.value = await step.fn(call.value)
        } catch (error) {
          failure ??= StepError.of(step, error).at({ offset: call.offset })
        }
      }
    }
    // Calls under way are awaited even after a failure, so that none outlives its attempt.
    await Promise.all(Array.from({ length: Math.min(step.concurrency, calls.length) }, work))
    signal.throwIfAborted()
    if (failure) throw failure
    try {
      for (const { value, offset } of calls) {
        origin.offset = offset
        next(value)
      }
    } catch (error) {
      throw StepError.of(step, error).at(origin)
    }
    origin.offset = undefined
  })
  return { ...sink, push: (value) => sink.push({ value, offset: origin.offset }) }
}
