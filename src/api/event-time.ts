// What the methods of `Stream` on event time return.

import { type Combine, reducing, SUM } from '../runtime/core/combiner.ts'
import { type Chain, checkName } from '../runtime/core/graph.ts'
import { lateUpdates, type TableOptions, type TableSide } from '../runtime/operators/event-time/join-table.ts'
import type { ResultsAndLate } from '../runtime/operators/event-time/late.ts'
import {
  type Aggregate,
  type EventTimeOptions,
  LISTS,
  type Windowed,
  windowByEventTime,
} from '../runtime/operators/event-time/windows.ts'
import { topByText } from '../runtime/operators/per-batch.ts'
import { STORED_OPTIONS } from '../runtime/operators/versions.ts'
import { asFunction, asOptions, invalidJob } from './checks.ts'
import type { Stream } from './stream.ts'
import type { Aggregator, Pair, Rank } from './types.ts'

/** The stream that an operator on event time returns, which has one more method. */
export type WithLate<Result, Item> = Stream<Result> & {
  /**
   * Gives the items that the operator has set aside, because they came too late or from too far in the future.
   *
   * @example
   * const hourly = orders.windowByEventTime({ time: (order) => order.placedAt, length: '1h' }).count()
   * hourly.late().print()
   */
  late(): Stream<Item>
}

export type WindowResults<Item, Key, Result> = WithLate<Pair<Key, Windowed<Result>>, Item>

/**
 * What `windowByEventTime` returns. Each method gives `[key, { start, end, value }]` for a window once the watermark,
 * the event time up to which the job takes its input to be complete, reaches the window's end.
 */
export interface EventTimeWindows<Item, Key> {
  /**
   * Counts the items of each window.
   *
   * @example
   * orders.windowByEventTime({ time: (order) => order.placedAt, length: '1h' }).count()
   */
  count(): WindowResults<Item, Key, number>
  /**
   * Gathers the items of each window into an array. Every item stays in the job's state until its window is over.
   *
   * @example
   * const sessions = orders.windowByEventTime({ time: (order) => order.placedAt, gap: '30m' }).collect()
   */
  collect(): WindowResults<Item, Key, Item[]>
  /**
   * Combines the items of each window into one. `fn` must be associative and commutative.
   *
   * @example
   * const timed = orders.withEventTime((order) => order.placedAt)
   * timed.map((order) => order.amount).windowByEventTime({ length: '1h' }).reduce((a, b) => a + b)
   */
  reduce(fn: (a: Item, b: Item) => Item): WindowResults<Item, Key, Item>
  /**
   * Builds a result of any type from each window's items. `create` starts it from a first item, `add` puts a further
   * item into it, and `merge` joins two partial results.
   *
   * @example
   * orders.windowByEventTime({ time: (order) => order.placedAt, length: '1h' }).aggregate({
   *   create: (order) => order.amount,
   *   add: (sum, order) => sum + order.amount,
   *   merge: (a, b) => a + b,
   * })
   */
  aggregate<Result>(aggregator: Aggregator<Item, Result>): WindowResults<Item, Key, Result>
  /**
   * Keeps the `n` items of each window with the highest rank, highest first. By default an item is its own rank.
   *
   * @example
   * orders.windowByEventTime({ time: (order) => order.placedAt, length: '1h' }).top(3, (order) => order.amount)
   */
  top(n: number, rank?: (item: Item) => Rank): WindowResults<Item, Key, Item[]>
}

export type Outer = 'left' | 'right' | 'full' | undefined

/** The partner is missing where the other side is outer. */
export type Joined<Left, Right, Kind extends Outer> = Pair<
  Left | (Kind extends 'right' | 'full' ? undefined : never),
  Right | (Kind extends 'left' | 'full' ? undefined : never)
>

/** It refuses keys that can never be equal. One side's may also be null. */
export type SameKeys<A, B> = [NonNullable<A>] extends [NonNullable<B>]
  ? unknown
  : [NonNullable<B>] extends [NonNullable<A>]
    ? unknown
    : { 'both sides of a join need keys of one type, but have': [A, B] }

type StreamOf = <Item>(chain: Chain) => Stream<Item>

export function withLate<Result, Item>({ results, late }: ResultsAndLate, of: StreamOf): WithLate<Result, Item> {
  return Object.assign(of<Result>(results), { late: () => of<Item>(late()) })
}

export function combining(
  chain: Chain,
  { create, add, merge }: Record<keyof Aggregator<never, never>, unknown>,
): Combine {
  return { create: chain.fn(create), add: chain.fn(add), merge: chain.fn(merge) }
}

export function windowsOf<Item, Key>(
  chain: Chain,
  options: EventTimeOptions<Item, Key>,
  of: StreamOf,
): EventTimeWindows<Item, Key> {
  const aggregated = windowByEventTime(chain, options)
  const resultsOf = <Result>(aggregate: Aggregate): WindowResults<Item, Key, Result> =>
    withLate(aggregated(aggregate), of)
  return {
    count: () =>
      resultsOf({
        holds: 'counts',
        ignoresItems: true,
        create: () => 1,
        add: (count) => (count as number) + 1,
        merge: SUM.merge,
      }),
    collect: () => resultsOf(LISTS),
    reduce: (fn) => resultsOf({ holds: 'reduced values', ...reducing(asFunction(fn, `${chain.label}()`)) }),
    aggregate: (aggregator) =>
      resultsOf({
        holds: 'aggregates',
        ...combining(chain, asOptions(aggregator, 'aggregate()', ['create', 'add', 'merge'])),
      }),
    top: (n, rank = (item) => item as Rank) => resultsOf({ holds: 'highest items', ...topByText(n, chain.fn(rank)) }),
  }
}

/** The latest value of each key of a stream. `toTable` makes one, and `joinTable` looks keys up in it. */
export class Table<Key, Value> {
  readonly #side: TableSide
  readonly #of: StreamOf

  /** @internal */
  constructor(updates: Chain, options: TableOptions, of: StreamOf) {
    const { name } = updates.options(options, [...STORED_OPTIONS, 'partial'])
    this.#side = { ...options, updates, name: name === undefined ? undefined : checkName(name), joins: [] }
    this.#of = of
  }

  /** @internal */
  static sideOf(table: unknown, { graph }: Chain): TableSide {
    if (table instanceof Table && table.#side.updates.graph === graph) return table.#side
    throw invalidJob('joinTable() needs a table of this job. Make one from a stream of pairs with toTable().')
  }

  /**
   * Gives the updates that came too late for a join, which were still applied, and those from too far in the future,
   * which were not. Call it after `joinTable`, since it covers only the joins declared so far.
   *
   * @example
   * orders.keyBy((order) => order.customerId).joinTable(customers).print()
   * customers.late().print()
   */
  late(): Stream<Pair<Key, Value | null | undefined>> {
    return this.#of(lateUpdates(this.#side))
  }
}
