import type { Step } from '../../api/graph.ts'
import { buffered, type Sink } from '../executor/operators/sink.ts'
import { StepError } from '../job/user-error.ts'

export function foreachPartition(step: Step<'foreachPartition'>): Sink {
  return buffered(async (items, task) => {
    try {
      await step.fn(items, task)
    } catch (error) {
      throw StepError.of(step, error)
    }
  })
}
