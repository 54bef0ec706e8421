import { asIterable, asPair, settled } from '../../../api/checks.ts'
import type { Step } from '../../../api/graph.ts'
import { StepError } from '../../job/user-error.ts'
import type { Push } from './sink.ts'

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
