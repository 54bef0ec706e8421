import type { Batch } from '../../api/batch.ts'
import { MillraceError } from '../../common/errors.ts'
import type { DriverOutput } from '../job/program.ts'
import { StepError } from '../job/user-error.ts'
import { printBatch } from './print.ts'

/** Where the driver gets at the items that reached its outputs. */
export interface BatchResults {
  count(output: number): number
  first(output: number, limit: number): Promise<unknown[]>
}

export type BatchFacts = Pick<Batch<unknown>, 'jobId' | 'id' | 'time' | 'offsetRanges' | 'commitAsync'>

/** Runs a `print` or a `foreachBatch`. */
export async function runDriverOutput(output: DriverOutput, facts: BatchFacts, results: BatchResults): Promise<void> {
  const { batch, end } = openBatch(output, facts, results)
  try {
    if (output.kind === 'print') await printBatch(batch, output.limit)
    else await output.fn(batch)
  } catch (error) {
    await end()
    throw output.kind === 'print' ? error : StepError.of(output, error).explain(`batch ${facts.id}`)
  }
  await end()
}

function openBatch({ id }: DriverOutput, facts: BatchFacts, results: BatchResults) {
  const pulls: Promise<unknown>[] = []
  let open = true
  const read = <Value>(action: () => Value | Promise<Value>): Promise<Value> => {
    if (!open)
      throw new MillraceError(
        'UserCodeError',
        'A batch was read after its foreachBatch callback had ended. Await the call in the callback.',
      )
    const result = Promise.resolve(action())
    // The callback may await something else first, and a lost executor must not count as its stray error.
    result.catch(() => {})
    return result
  }
  const first = (limit: number) => {
    const pull = results.first(id, limit)
    pulls.push(pull)
    return pull
  }
  const batch: Batch<unknown> = {
    ...facts,
    count: () => read(() => results.count(id)),
    collect: () => read(() => first(Number.MAX_SAFE_INTEGER)),
    take: (n) => read(() => (n >= 1 ? first(Math.min(Math.floor(n), Number.MAX_SAFE_INTEGER)) : [])),
  }
  // A failed pull fails the batch even if the callback caught it: otherwise a lost executor would lose its items.
  const end = async () => {
    open = false
    await Promise.all(pulls)
  }
  return { batch, end }
}
