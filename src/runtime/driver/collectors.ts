// The driver's side of the outputs that run there.

import { deserialize } from 'node:v8'
import type { Batch } from '../../api/batch.ts'
import { wrongResult } from '../../api/checks.ts'
import type { Step } from '../core/graph.ts'
import type { CollectorSpec } from '../core/sink.ts'
import { StepError } from '../core/user-error.ts'
import type { HeldPart, Pull } from '../rpc/messages.ts'
import { gatherChunks } from '../shuffle/chunks.ts'
import type { Core } from './placement/assignment.ts'

/** Where the driver gets at the items that have reached one output. */
interface Results {
  count(): number
  first(limit: number): Promise<unknown[]>
}

type BatchFacts = Pick<Batch<unknown>, 'jobId' | 'id' | 'time' | 'offsetRanges' | 'commitAsync'>

export async function runCollector(output: Step<CollectorSpec>, facts: BatchFacts, results: Results): Promise<void> {
  const pulls: Promise<unknown>[] = []
  let isOpen = true
  const read = <Value>(action: () => Value | Promise<Value>): Promise<Value> => {
    if (!isOpen)
      throw wrongResult(
        `A batch was read after its ${output.label} callback had ended. Await the call in the callback.`,
      )
    const result = Promise.resolve(action())
    // The callback may await something else first, and a lost executor must not count as its stray error.
    result.catch(() => {})
    pulls.push(result)
    return result
  }
  const batch: Batch<unknown> = {
    ...facts,
    count: () => read(() => results.count()),
    collect: () => read(() => results.first(Number.MAX_SAFE_INTEGER)),
    take: (n) => read(() => (n >= 1 ? results.first(Math.min(Math.floor(n), Number.MAX_SAFE_INTEGER)) : [])),
  }
  try {
    await output.run(batch)
  } catch (error) {
    throw StepError.of(output, error).explain(`batch ${facts.id}`)
  } finally {
    isOpen = false
    // A failed pull fails the batch even if the callback caught it: otherwise a lost executor would lose its items.
    await Promise.all(pulls)
  }
}

/** Fetches an output's first items from the cores that hold them, in partition order. */
export async function pullItems(holders: readonly Core[], pull: Pull): Promise<unknown[]> {
  const pulls = holders.map(async ({ executor, index }) => {
    const { bytes } = await gatherChunks(async (from) => {
      const { value: length, payload } = await executor.call<number>(index, { ...pull, from })
      return { bytes: payload!, pieces: [[0, length]] }
    })
    return deserialize(bytes) as HeldPart[]
  })
  return (await Promise.all(pulls))
    .flat()
    .sort((a, b) => a.stage - b.stage || a.partitionId - b.partitionId)
    .flatMap(({ items }) => items)
    .slice(0, pull.limit)
}
