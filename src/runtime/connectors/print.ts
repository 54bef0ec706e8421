import buffer from 'node:buffer'
import { type InspectOptions, inspect } from 'node:util'
import type { Batch } from '../../api/batch.ts'
import { asCount } from '../../api/checks.ts'
import type { OutputOptions } from '../../api/output-options.ts'
import { MillraceError } from '../../common/errors.ts'
import type { Chain } from '../core/graph.ts'

const RULE = '-'.repeat(43)
const MAX_DEPTH = 8
const FOR_PEOPLE = { breakLength: Infinity, compact: true, depth: MAX_DEPTH }
const WHOLE = { ...FOR_PEOPLE, depth: Infinity, maxArrayLength: Infinity, maxStringLength: Infinity }

/** One line for an item, with long and deep values cut short. As in Spark, text is bare and a pair is `(key,value)`. */
export function formatItem(item: unknown): string {
  return format(item, FOR_PEOPLE, 0)
}

/** The same with nothing left out, for data that is kept. */
export function formatWhole(item: unknown): string {
  // A Buffer's length in the text is a setting of the whole thread.
  const maxBytes = buffer.INSPECT_MAX_BYTES
  Object.assign(buffer, { INSPECT_MAX_BYTES: Infinity })
  try {
    return format(item, WHOLE, 0)
  } finally {
    Object.assign(buffer, { INSPECT_MAX_BYTES: maxBytes })
  }
}

function format(item: unknown, options: InspectOptions, depth: number): string {
  if (typeof item === 'string' || typeof item === 'bigint') return String(item)
  if (!Array.isArray(item) || depth === MAX_DEPTH) return inspect(item, options)
  const parts = item.map((part) => format(part, options, depth + 1)).join()
  return item.length === 2 ? `(${parts})` : `[${parts}]`
}

/** `lines` has one more than `limit` when there is more to show. */
export function formatBatch(time: number, lines: readonly unknown[], limit: number): string {
  const more = lines.length > limit ? ['...'] : []
  return `${[RULE, `Time: ${time} ms`, RULE, ...lines.slice(0, limit), ...more].join('\n')}\n\n`
}

/** Resolves once the text has left, so a batch that could not be printed is not committed. */
async function printBatch(batch: Batch<unknown>, limit: number): Promise<void> {
  const text = formatBatch(batch.time, await batch.take(limit + 1), limit)
  const cause = await new Promise<Error | null | undefined>((resolve) => process.stdout.write(text, resolve))
  if (cause)
    throw new MillraceError('OutputClosed', `print cannot write to standard output: ${cause.message}`, { cause })
}

export function print(chain: Chain, n: number, options: OutputOptions): void {
  const { name } = chain.options(options, ['name'])
  const limit = asCount(n, "print()'s n", 0, 1_000_000)
  // Items leave the cores as text, so they need not be serializable.
  chain.add({
    role: 'collector',
    name,
    limit: limit + 1,
    present: formatItem,
    run: (batch) => printBatch(batch, limit),
  })
}
