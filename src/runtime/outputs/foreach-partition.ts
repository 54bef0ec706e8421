import type { Task } from '../../api/batch.ts'
import type { Step } from '../../api/graph.ts'
import { StepError } from '../job/user-error.ts'

export function foreachPartitionSink(step: Step<'foreachPartition'>) {
  let items: unknown[] = []
  return {
    push: (item: unknown) => void items.push(item),
    async endPartition(task: Task) {
      const complete = items
      items = []
      try {
        await step.fn(complete, task)
      } catch (error) {
        throw StepError.of(step, error)
      }
    },
  }
}
