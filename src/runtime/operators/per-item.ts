// The operators that take one item at a time, and keep nothing.

import { asIterable, asPair, type Fn, invalidJob, settled } from '../../api/checks.ts'
import type { Chain } from '../core/graph.ts'
import type { OperatorSpec } from '../core/operator.ts'

export function map<Item>(chain: Chain, fn: (item: Item) => unknown): Chain {
  return chain.add({ role: 'operator', open: () => ({ transform: fn as Fn }) })
}

export function mapToPair(chain: Chain, fn: Fn): Chain {
  return chain.add({ role: 'operator', open: () => ({ transform: fn, check: asPair }) })
}

export function keyBy(chain: Chain, fn: Fn): Chain {
  return map(chain, (item) => [settled(fn(item)), item])
}

export function mapValues(chain: Chain, fn: (value: unknown) => unknown): Chain {
  return map(chain, (item) => {
    const [key, value] = asPair(item)
    return [key, fn(value)]
  })
}

export function filter(chain: Chain, fn: Fn): Chain {
  return chain.add({ role: 'operator', open: () => ({ accepts: fn }) })
}

export function flatMap<Item>(chain: Chain, fn: (item: Item) => unknown): Chain {
  return chain.add({ role: 'operator', open: () => ({ expand: fn as Fn }) })
}

export function flatMapValues(chain: Chain, valuesOf: Fn): Chain {
  return flatMap(map(chain, asPair), ([key, value]: [unknown, unknown]) =>
    Array.from(asIterable(valuesOf(value)), (result) => [key, result]),
  )
}

const PASS_ON: OperatorSpec = { role: 'operator', open: () => ({ accepts: () => true }) }

/** The second stream of the chain's last step: its late items, or the snapshots of its state. */
export function sideOf(chain: Chain): Chain {
  return chain.add({ ...PASS_ON, takesSide: true })
}

export function union(chain: Chain, others: readonly Chain[]): Chain {
  const { label } = chain
  const other = others.find(({ slideMs }) => slideMs !== chain.slideMs)
  if (other)
    throw invalidJob(
      `${label}() needs streams with the same slide, but they have ${chain.slideMs} ms and ${other.slideMs} ms. Window both alike.`,
    )
  const inputs = [chain, ...others].map(({ step }) => step)
  // The union is due whenever any input is.
  const first = inputs.find(({ slideMs }) => slideMs === undefined) ?? chain.step
  return chain.add(PASS_ON, undefined, [first, ...inputs.toSpliced(inputs.indexOf(first), 1)])
}
