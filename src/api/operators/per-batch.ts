import { asCount, kindOf, wrongResult } from '../checks.ts'
import type { Combine, Fn } from '../graph.ts'
import { type Chain, GATHER, SUM } from './chain.ts'

type Sides = [lefts: unknown[], rights: unknown[]]
type Ranked = [rank: unknown, item: unknown]

export function count(chain: Chain): Chain {
  return chain
    .underOneKey(() => 1)
    .shuffle(SUM, { seed: 0 })
    .values()
}

export function distinct(chain: Chain): Chain {
  return chain
    .map((item) => [item, 0])
    .shuffle(SUM)
    .map(([item]: Ranked) => item)
}

export function cogroup(left: Chain, right: Chain): Chain {
  const add: Fn = (sides, tagged) => {
    const [side, value] = tagged as [0 | 1, unknown]
    ;(sides as Sides)[side].push(value)
    return sides
  }
  const merge: Fn = (a, b) => (a as Sides).map((values, side) => GATHER.merge(values, (b as Sides)[side]))
  const tagged = left.mapValues((value) => [0, value]).union([right.mapValues((value) => [1, value])])
  return tagged.shuffle({ gathers: true, create: (first) => add([[], []], first), add, merge })
}

/** An outer side that has no value for a key counts as one `undefined`. */
export function join(left: Chain, right: Chain, keeps: { left?: boolean; right?: boolean }): Chain {
  return cogroup(left, right).flatMap(function* ([key, [lefts, rights]]: [unknown, Sides]) {
    for (const a of lefts.length === 0 && keeps.right ? [undefined] : lefts) {
      for (const b of rights.length === 0 && keeps.left ? [undefined] : rights) yield [key, [a, b]]
    }
  })
}

export function sortBy(chain: Chain, rankOf: Fn, descending: boolean): Chain {
  return ranked(chain, rankOf, GATHER).flatMap((all: Ranked[]) => inOrder(all, descending).map(([, item]) => item))
}

/** Each core keeps only its own best, so little crosses the shuffle. */
export function top(chain: Chain, n: number, rankOf: Fn): Chain {
  asCount(n, "top()'s n", 0, 1_000_000)
  const best = (list: unknown) => inOrder(list as Ranked[], true).slice(0, n)
  const trimmed = (list: unknown) => ((list as Ranked[]).length > 2 * n + 64 ? best(list) : list)
  const combine = {
    create: GATHER.create,
    add: (list: unknown, one: unknown) => trimmed(GATHER.add(list, one)),
    merge: (a: unknown, b: unknown) => trimmed(GATHER.merge(a, b)),
  }
  return ranked(chain, rankOf, combine).flatMap((all) => best(all).map(([, item]) => item))
}

function ranked(chain: Chain, rankOf: Fn, combine: Combine): Chain {
  return chain
    .underOneKey((item) => [checkRank(rankOf(item)), item])
    .shuffle(combine)
    .values()
}

function inOrder(all: Ranked[], descending: boolean): Ranked[] {
  return all.sort(descending ? ([a], [b]) => compare(b, a) : ([a], [b]) => compare(a, b))
}

function checkRank(rank: unknown): unknown {
  if (Array.isArray(rank)) return rank.map(checkRank)
  const value = rank instanceof Date ? rank.getTime() : rank
  if (['string', 'bigint', 'boolean'].includes(typeof value) || (typeof value === 'number' && !Number.isNaN(value)))
    return value
  throw wrongResult(
    `Cannot order by ${typeof value === 'number' ? 'NaN' : kindOf(value)}. Use a number, a string, a Date, or an array of them.`,
  )
}

function compare(a: unknown, b: unknown): number {
  if (Array.isArray(a) && Array.isArray(b)) {
    for (let i = 0; i < Math.min(a.length, b.length); i++) {
      const order = compare(a[i], b[i])
      if (order !== 0) return order
    }
    return a.length - b.length
  }
  if ((typeof a === 'string') !== (typeof b === 'string'))
    throw wrongResult(`Cannot order ${kindOf(a)} and ${kindOf(b)}.`)
  return Number((a as number) > (b as number)) - Number((a as number) < (b as number))
}
