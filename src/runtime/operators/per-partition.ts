// The operators that may wait. They run once a partition is all in, so that the rest of the chain stays synchronous.

import type { Task } from '../../api/batch.ts'
import { asAttempts, asCount, asIterable, type Fn } from '../../api/checks.ts'
import type { RetryOption } from '../../api/types.ts'
import type { Stamp } from '../core/event-time.ts'
import type { Chain } from '../core/graph.ts'
import type { Operator, OperatorContext, Origin } from '../core/operator.ts'

export function mapPartitions(chain: Chain, fn: (items: unknown[], task: Task) => unknown): Chain {
  const open = (context: OperatorContext): Operator => {
    const items: unknown[] = []
    const { emit } = context
    return {
      push: (item) => void items.push(item),
      endPartition: (task) =>
        context.watch(async () => {
          const results = await fn(items.splice(0), task)
          if (Symbol.asyncIterator in Object(results))
            for await (const result of results as AsyncIterable<unknown>) emit(result)
          else for (const result of asIterable(results)) emit(result)
        }),
    }
  }
  return chain.add({ role: 'operator', holdsPartition: true, mergesItems: true, open })
}

export interface MapAsyncOptions extends RetryOption {
  /** How many of a partition's items are awaited at once. Default: 16. */
  concurrency?: number
}

interface Call {
  value: unknown
  origin: Origin
  stamp: Stamp
  hasFailed?: boolean
}

export function mapAsync(chain: Chain, fn: Fn, options: MapAsyncOptions): Chain {
  const given = chain.options(options, ['concurrency', 'retry'])
  const concurrency = asCount(given.concurrency ?? 16, 'concurrency', 1, 10_000)
  const policy = { attempts: asAttempts(given.retry) }
  const open = (context: OperatorContext): Operator => {
    const held: Call[] = []
    const { emit } = context
    return {
      push: (value) => void held.push({ value, origin: context.origin(), stamp: { ...context.stamp } }),
      async endPartition() {
        const calls = held.splice(0)
        await inParallel(calls, concurrency, context.signal, async (call) => {
          try {
            call.value = await context.retry(() => fn(call.value), policy)
          } catch (error) {
            call.hasFailed = true
            context.fail(call.origin, error)
          }
        })
        for (const { value, origin, stamp, hasFailed } of calls) {
          Object.assign(context.stamp, stamp)
          if (!hasFailed) context.resume(origin, () => emit(value))
        }
      },
    }
  }
  return chain.add({ role: 'operator', holdsPartition: true, needsOrigin: true, open })
}

/** Calls under way are awaited even after a failure, so that none outlives its attempt. */
async function inParallel(calls: Call[], concurrency: number, signal: AbortSignal, run: (call: Call) => Promise<void>) {
  const waiting = calls.values()
  let isFailing = false
  const workers = Array.from({ length: Math.min(concurrency, calls.length) }, async () => {
    for (const call of waiting) {
      if (isFailing || signal.aborted) return
      await run(call)
    }
  })
  for (const worker of workers) worker.catch(() => (isFailing = true))
  await Promise.allSettled(workers)
  signal.throwIfAborted()
  await Promise.all(workers)
}
