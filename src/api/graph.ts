import type { Batch, Task } from './batch.ts'
import { invalidJob } from './invalid-job.ts'
import type { CheckedSourceOptions } from './source.ts'

/** What a step does. Item types are erased here; `Stream` keeps them for the user. */
export type Operation =
  | ({ kind: 'source'; source: string } & CheckedSourceOptions)
  | { kind: 'map' | 'mapToPair' | 'flatMap' | 'filter'; fn: (item: unknown) => unknown }
  | { kind: 'reduceByKey'; fn: (a: unknown, b: unknown) => unknown }
  | { kind: 'print'; limit: number; name?: string }
  | { kind: 'foreachBatch'; fn: (batch: Batch<unknown>) => unknown; name?: string }
  | { kind: 'foreachPartition'; fn: (items: unknown[], task: Task) => unknown; name?: string }

export type Step<Kind extends Operation['kind'] = Operation['kind']> = Operation & {
  kind: Kind
  /** Its position in the graph, the same in every process. Inputs come before the steps that use them. */
  id: number
  inputs: Step[]
  /** The stack where the job declared it, for errors that have none of their own. */
  declaredAt: Error
}

const MAX_STEPS = 2000

export class Graph {
  readonly steps: Step[] = []
  #sealed = false

  add(operation: Operation, inputs: Step[]): Step {
    if (this.#sealed)
      throw invalidJob(
        `${operation.kind}() was called while the job runs. Declare every stream in defineJob's function.`,
      )
    if (this.steps.length === MAX_STEPS) throw invalidJob(`A job can have at most ${MAX_STEPS} operators.`)
    if ('fn' in operation && typeof operation.fn !== 'function')
      throw invalidJob(`${operation.kind}() needs a function.`)
    const step = { ...operation, id: this.steps.length, inputs, declaredAt: new Error() }
    this.steps.push(step)
    return step
  }

  seal(): void {
    this.#sealed = true
  }
}
