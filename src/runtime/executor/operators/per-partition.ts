import { asIterable } from '../../../api/checks.ts'
import type { Step } from '../../../api/graph.ts'
import type { Origin } from '../../bad-records/screen.ts'
import { StepError } from '../../job/user-error.ts'
import type { TaskContext } from '../../outputs/context.ts'
import { beat, watched } from '../../pulse.ts'
import { buffered, type Push, type Sink } from './sink.ts'

export function mapPartitions(step: Step<'mapPartitions'>, next: Push): Sink {
  const pass = (result: unknown) => {
    beat()
    next(result)
  }
  return buffered((items, task) =>
    watched(async () => {
      try {
        const results = await step.fn(items, task)
        if (Symbol.asyncIterator in Object(results))
          for await (const result of results as AsyncIterable<unknown>) pass(result)
        else for (const result of asIterable(results)) pass(result)
      } catch (error) {
        throw StepError.of(step, error)
      }
    }),
  )
}

interface Call {
  value: unknown
  origin: Origin
  hasFailed?: boolean
}

/** Runs when the partition is all in, so that the rest of the chain stays synchronous. */
export function mapAsync(step: Step<'mapAsync'>, next: Push, context: TaskContext): Sink {
  const { screen } = context
  const sink = buffered(async (entries, _task, signal) => {
    const calls = entries as Call[]
    const waiting = calls.values()
    let isFailing = false
    const work = async () => {
      for (const call of waiting) {
        if (isFailing || signal.aborted) return
        try {
          call.value = await context.patiently(step, () => step.fn(call.value))
        } catch (error) {
          call.hasFailed = true
          screen.blame(StepError.of(step, error), call.origin)
        }
      }
    }
    // Calls under way are awaited even after a failure, so that none outlives its attempt.
    const workers = Array.from({ length: Math.min(step.concurrency, calls.length) }, work)
    for (const worker of workers) worker.catch(() => (isFailing = true))
    await Promise.allSettled(workers)
    signal.throwIfAborted()
    await Promise.all(workers)
    for (const { value, origin, hasFailed } of calls) {
      try {
        beat()
        screen.origin = origin
        if (!hasFailed) next(value)
      } catch (error) {
        screen.blame(StepError.of(step, error), origin)
      }
    }
  })
  return { ...sink, push: (value) => sink.push({ value, origin: screen.origin }) }
}
