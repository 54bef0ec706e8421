import { asDuration, asOptions } from '../checks.ts'
import type { Combine, Fn, Shuffle, Stateful } from '../graph.ts'
import { invalidJob } from '../invalid-job.ts'
import { type Chain, GATHER, SUM } from './chain.ts'

export interface WindowOptions {
  /** A multiple of the stream's own slide, which for a source is the batch interval. */
  length: string
  /** The same. Default: the stream's own slide. */
  slide?: string
  /** The name by which its state is found after the code changes. */
  name?: string
}

export interface ReduceWindowOptions<Value> extends WindowOptions {
  /** Takes a value that leaves the window back out, so that only the edges are computed. */
  inverse?(this: void, total: Value, leaving: Value): Value
}

export interface KeyedWindowOptions<Key, Value> extends ReduceWindowOptions<Value> {
  /** Keeps only these pairs. With an inverse, a key otherwise stays for ever. */
  filter?: (pair: readonly [Key, Value]) => unknown
}

const PLAIN = ['length', 'slide', 'name']
const subtract: Fn = (a, b) => (a as number) - (b as number)

export function window(chain: Chain, options: WindowOptions): Chain {
  return windowed(
    chain,
    asOptions(options, `${chain.label}()`, PLAIN),
    { route: 'partition', combine: GATHER },
    (lengthMs) => ({ kind: 'window', lengthMs }),
  )
}

export function reduceByKeyAndWindow(chain: Chain, combine: Combine, options: KeyedWindowOptions<never, never>): Chain {
  const given = asOptions(options, `${chain.label}()`, [...PLAIN, 'inverse', 'filter'])
  const filter = given.filter && chain.fn(given.filter)
  const inverse = given.inverse && chain.fn(given.inverse)
  if (inverse)
    return windowed(chain, given, { combine }, (lengthMs) => ({ kind: 'inverseWindow', lengthMs, inverse, filter }))
  const reduced = windowed(chain, given, { combine }, (lengthMs) => ({ kind: 'reducedWindow', lengthMs }))
  return filter ? reduced.add({ kind: 'filter', fn: filter }) : reduced
}

export function reduceByWindow(chain: Chain, combine: Combine, options: ReduceWindowOptions<never>): Chain {
  return reduceByKeyAndWindow(
    chain.underOneKey(),
    combine,
    asOptions(options, `${chain.label}()`, [...PLAIN, 'inverse']),
  ).values()
}

export function countByWindow(chain: Chain, options: WindowOptions): Chain {
  return reduceByWindow(
    chain.map(() => 1),
    SUM,
    { ...asOptions(options, `${chain.label}()`, PLAIN), inverse: subtract as never },
  )
}

export function countByValueAndWindow(chain: Chain, options: WindowOptions): Chain {
  const filter = ([, count]: readonly [unknown, unknown]) => count !== 0
  return reduceByKeyAndWindow(
    chain.map((item) => [item, 1]),
    SUM,
    { ...asOptions(options, `${chain.label}()`, PLAIN), inverse: subtract as never, filter },
  )
}

function windowed(
  chain: Chain,
  { length, slide, name }: WindowOptions,
  { combine, ...shuffle }: Pick<Shuffle, 'combine'> & Partial<Shuffle>,
  stateOf: (lengthMs: number) => Stateful,
): Chain {
  const multiple = (text: string, what: string) => {
    const ms = asDuration(text, `${chain.label}()'s ${what}`)
    if (ms % chain.slideMs === 0) return ms
    throw invalidJob(
      `${chain.label}()'s ${what}, ${text}, must be a multiple of the ${chain.slideMs} ms between the stream's batches.`,
    )
  }
  const state = { ...stateOf(multiple(length, 'length')), name: chain.graph.stateName(chain.label, name) }
  return chain.shuffle(combine, { ...shuffle, state }, slide === undefined ? chain.slideMs : multiple(slide, 'slide'))
}
