import type { Step } from '../../api/graph.ts'
import type { Sink } from '../executor/operators/sink.ts'
import { StepError } from '../job/user-error.ts'
import type { TaskContext } from './context.ts'

export function foreachPartition(step: Step<'foreachPartition'>, context: TaskContext): Sink {
  return context.output(step, async (items, task) => {
    try {
      await context.patiently(step, () => step.fn([...items], task))
    } catch (error) {
      throw StepError.of(step, error)
    }
  })
}
