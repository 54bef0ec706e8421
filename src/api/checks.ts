import { parseDuration } from '../common/duration.ts'
import { MillraceError } from '../common/errors.ts'
import { suggestion } from '../common/nearest.ts'
import type { RetryOption } from './types.ts'

// Inline code is not type-checked, so what the types promise is also checked here.

/** A user's function. Item types are erased in the graph; `Stream` keeps them for the user. */
export type Fn = (...values: unknown[]) => unknown

export function invalidJob(message: string): MillraceError {
  return new MillraceError('InvalidJob', message)
}

export function asFunction(fn: unknown, what: string): Fn {
  if (typeof fn === 'function') return fn as Fn
  throw invalidJob(`${what} needs a function.`)
}

/** `fn`, refusing a promise as its result. */
export function asSyncFunction(fn: unknown, what: string): Fn {
  const checked = asFunction(fn, what)
  return (...values) => settled(checked(...values))
}

export function asOptions<Options extends object>(options: Options, what: string, known: readonly string[]): Options {
  if (typeof options !== 'object' || options === null)
    throw invalidJob(`${what} needs an object of options: ${known.join(', ')}.`)
  const unknown = Object.keys(options).find((name) => !known.includes(name))
  if (unknown !== undefined) throw invalidJob(`${what} has no option "${unknown}". ${suggestion(unknown, known)}`)
  return options
}

export function asDuration(text: unknown, what: string, minMs = 1): number {
  const ms = typeof text === 'string' ? parseDuration(text) : undefined
  if (ms !== undefined && ms >= minMs) return ms
  throw invalidJob(`${what} must be a duration${minMs > 0 ? ' above zero' : ''}, such as '500ms', '30s' or '1h30m'.`)
}

export function asCount(value: unknown, what: string, min: number, max: number): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) return value
  throw invalidJob(`${what} must be a whole number from ${min} to ${max}.`)
}

export function asChoice<Choice extends string>(value: Choice, what: string, choices: readonly string[]): Choice {
  if (choices.includes(value)) return value
  throw invalidJob(`${what} is not a known value. ${suggestion(String(value), choices)}`)
}

/** The most tries that a `retry` option allows. */
export function asAttempts(retry: RetryOption['retry']): number | undefined {
  if (retry === undefined) return undefined
  return asCount(asOptions(retry, 'retry', ['attempts']).attempts, 'retry.attempts', 1, 1_000_000)
}

/** A promise would pass every filter, and its work would not be awaited before the commit. */
export function settled(result: unknown): unknown {
  if (typeof result !== 'object' || !(result instanceof Promise)) return result
  result.catch(() => {})
  throw wrongResult(
    'The function returned a promise, but must be synchronous. Await in mapAsync, mapPartitions or an output.',
  )
}

export function asPair(item: unknown): [unknown, unknown] {
  if (Array.isArray(item) && item.length === 2) return item as [unknown, unknown]
  throw wrongResult(`Expected a [key, value] pair, but got ${kindOf(settled(item))}.`)
}

export function asIterable(results: unknown): Iterable<unknown> {
  if (typeof results === 'object' && results !== null && Symbol.iterator in results) return results as Iterable<unknown>
  throw wrongResult(
    `The function must return an array or another iterable object, but returned ${kindOf(settled(results))}. Return [] for no items.`,
  )
}

export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value)
  if (Array.isArray(value)) return `an array of ${value.length}`
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`
}

export function wrongResult(message: string): MillraceError {
  return new MillraceError('UserCodeError', message)
}
