// The outputs that only call the job's own functions.

import { asAttempts, asFunction } from '../../api/checks.ts'
import type { OutputOptions } from '../../api/output-options.ts'
import type { RetryOption } from '../../api/types.ts'
import type { Chain } from '../core/graph.ts'
import { bufferedWriter, type SinkWriter, type WriterContext } from '../core/sink.ts'

export function foreachBatch(chain: Chain, fn: unknown, options: OutputOptions): void {
  const { name } = chain.options(options, ['name'])
  chain.add({ role: 'collector', name, run: asFunction(fn, 'foreachBatch()') })
}

export function foreachPartition(chain: Chain, given: unknown, options: OutputOptions & RetryOption): void {
  const { name, retry } = chain.options(options, ['name', 'retry'])
  const fn = asFunction(given, 'foreachPartition()')
  const policy = { attempts: asAttempts(retry) }
  const writer = (context: WriterContext): SinkWriter => ({
    ...bufferedWriter({ origin: () => undefined }, async (items, task) => {
      await context.retry(() => fn([...items], task), policy).catch((error: unknown) => context.fail(undefined, error))
    }),
    // The function is called for a partition that has had input, also if a filter has left nothing of it.
    sealPart: () => true,
  })
  chain.add({ role: 'sink', name, isExactlyOnce: false, open: () => ({ writer }) })
}
