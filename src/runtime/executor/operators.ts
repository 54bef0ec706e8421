import type { Step } from '../../api/graph.ts'
import { MillraceError } from '../../common/errors.ts'
import { StepError } from '../job/user-error.ts'
import type { Combiner } from './shuffle/combiner.ts'

/** Takes one item through the rest of a stage, synchronously. */
export type Push = (item: unknown) => void

type ItemStep = Step<'map' | 'mapToPair' | 'flatMap' | 'filter'>

/** Each operator catches for itself, so that an error names the step it came from. */
export const ITEM_OPERATORS: Record<ItemStep['kind'], (step: ItemStep, next: Push) => Push> = {
  map: (step, next) => (item) => {
    try {
      next(settled(step.fn(item)))
    } catch (error) {
      throw StepError.of(step, error)
    }
  },
  mapToPair: (step, next) => (item) => {
    try {
      next(asPair(step.fn(item)))
    } catch (error) {
      throw StepError.of(step, error)
    }
  },
  flatMap: (step, next) => (item) => {
    try {
      const results = step.fn(item)
      if (Array.isArray(results)) for (let i = 0; i < results.length; i++) next(results[i])
      else for (const result of asIterable(results)) next(result)
    } catch (error) {
      throw StepError.of(step, error)
    }
  },
  filter: (step, next) => (item) => {
    try {
      if (settled(step.fn(item))) next(item)
    } catch (error) {
      throw StepError.of(step, error)
    }
  },
}

export function combineInto(step: Step, combiner: Combiner): Push {
  return (item) => {
    try {
      const pair = asPair(item)
      combiner.add(pair[0], pair[1])
    } catch (error) {
      throw StepError.of(step, error)
    }
  }
}

export function fanOut(branches: Push[]): Push {
  if (branches.length === 1) return branches[0]!
  return (item) => {
    for (const branch of branches) branch(item)
  }
}

/** A promise would pass every filter, and its work would not be awaited before the commit. */
export function settled(result: unknown): unknown {
  if (!(result instanceof Promise)) return result
  result.catch(() => {})
  throw wrongResult('The function returned a promise, but must be synchronous. Await in foreachPartition instead.')
}

function asPair(item: unknown): unknown[] {
  if (Array.isArray(item) && item.length === 2) return item
  throw wrongResult(`Expected a [key, value] pair, but got ${kindOf(settled(item))}.`)
}

function asIterable(results: unknown): Iterable<unknown> {
  if (typeof results === 'object' && results !== null && Symbol.iterator in results) return results as Iterable<unknown>
  throw wrongResult(
    `The function must return an array or another iterable object, but returned ${kindOf(settled(results))}. Return [] for no items.`,
  )
}

function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value)
  if (Array.isArray(value)) return `an array of ${value.length}`
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`
}

function wrongResult(message: string): MillraceError {
  return new MillraceError('UserCodeError', message)
}
