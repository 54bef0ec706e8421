// Windows on batch time. Each batch's combined pairs are stored as a pane, and a window is the panes within its length.

import { asDuration, type Fn, invalidJob } from '../../api/checks.ts'
import { byKeyText, type Combine, Combiner, GATHER, type Pairs, SUM } from '../core/combiner.ts'
import type { Chain } from '../core/graph.ts'
import type {
  Exchange,
  KeyedContext,
  KeyedOperator,
  KeyedOperatorSpec,
  ListState,
  MapState,
  StateKey,
} from '../core/operator.ts'
import { decodeValue, encodeKey, encodeValue } from '../core/values.ts'
import { identityByKey, underOneKey } from './per-batch.ts'
import { filter, map } from './per-item.ts'
import { type Lens, STORED_OPTIONS, type StoredOptions, versioned, WHOLE_VALUE } from './versions.ts'

export interface WindowOptions extends StoredOptions {
  /** A multiple of the stream's own slide, which for a source is the batch interval. */
  length: string
  /** The same. Default: the stream's own slide. */
  slide?: string
}

export interface ReduceWindowOptions<Value> extends WindowOptions {
  /** Takes a value that leaves the window back out, so that only the edges are computed. */
  inverse?(this: void, total: Value, leaving: Value): Value
}

export interface KeyedWindowOptions<Key, Value> extends ReduceWindowOptions<Value> {
  /** Keeps only these pairs. With an inverse, a key otherwise stays for ever. */
  filter?: (pair: readonly [Key, Value]) => unknown
}

const PLAIN = ['length', 'slide', ...STORED_OPTIONS]
const subtract: Fn = (a, b) => (a as number) - (b as number)

export function window(chain: Chain, options: WindowOptions): Chain {
  const spec = { exchange: { by: 'partition', combine: GATHER } } as const
  return windowed(chain, chain.options(options, PLAIN), 'window', spec, (panes, { emit }) => {
    for (const { time } of panes.inWindow()) for (const item of panes.itemsOf(time)) emit(item)
  })
}

export function reduceByKeyAndWindow(chain: Chain, combine: Combine, options: KeyedWindowOptions<never, never>): Chain {
  const given = chain.options(options, [...PLAIN, 'inverse', 'filter'])
  const accepts = given.filter && chain.fn(given.filter)
  const inverse = given.inverse && chain.fn(given.inverse)
  const spec = { exchange: { by: 'key', combine }, identityOf: identityByKey } as const
  if (inverse) {
    const emitsUnprompted = accepts ? undefined : 'main'
    return windowed(chain, given, 'inverseWindow', { ...spec, emitsUnprompted }, (panes, context) =>
      slideTotals(panes, context, { merge: combine.merge, inverse, accepts }),
    )
  }
  const reduced = windowed(chain, given, 'reducedWindow', spec, (panes, { emit }) => {
    const { keys, values } = panes.merged(panes.inWindow())
    keys.forEach((key, index) => emit([key, values[index]]))
  })
  return accepts ? filter(reduced, accepts) : reduced
}

export function groupByKeyAndWindow(chain: Chain, options: WindowOptions): Chain {
  return reduceByKeyAndWindow(chain, GATHER, chain.options(options, PLAIN))
}

export function reduceByWindow(chain: Chain, combine: Combine, options: ReduceWindowOptions<never>): Chain {
  const given = chain.options(options, [...PLAIN, 'inverse'])
  return underOneKey(
    chain,
    (item) => item,
    (pairs) => reduceByKeyAndWindow(pairs, combine, given),
  )
}

export function countByWindow(chain: Chain, options: WindowOptions): Chain {
  return reduceByWindow(
    map(chain, () => 1),
    SUM,
    { ...chain.options(options, PLAIN), inverse: subtract as never },
  )
}

export function countByValueAndWindow(chain: Chain, options: WindowOptions): Chain {
  const isInWindow = ([, count]: readonly [unknown, unknown]) => count !== 0
  const given = { ...chain.options(options, PLAIN), inverse: subtract as never, filter: isInWindow }
  return reduceByKeyAndWindow(
    map(chain, (item) => [item, 1]),
    SUM,
    given,
  )
}

function windowed(
  chain: Chain,
  { length, slide, name, ...versions }: WindowOptions,
  kind: string,
  spec: Omit<KeyedOperatorSpec, 'role' | 'open'>,
  fire: (panes: Panes, context: KeyedContext) => void,
): Chain {
  const multiple = (text: string, what: string) => {
    const ms = asDuration(text, `${chain.label}()'s ${what}`)
    if (ms % chain.slideMs === 0) return ms
    throw invalidJob(
      `${chain.label}()'s ${what}, ${text}, must be a multiple of the ${chain.slideMs} ms between the stream's batches.`,
    )
  }
  const [lengthMs, slideMs] = [
    multiple(length, 'length'),
    slide === undefined ? chain.slideMs : multiple(slide, 'slide'),
  ]
  const { exchange } = spec
  const open = (context: KeyedContext): KeyedOperator => {
    const panes = new Panes(context, exchange, lengthMs)
    const nextSlide = (Math.floor(context.batchTime / slideMs) + 1) * slideMs
    return {
      upgrade: () => panes.upgrade(),
      onInput(pairs) {
        // A batch may fall between two windows.
        if (context.isDue || context.batchTime > nextSlide - lengthMs) panes.add(context.batchTime, pairs)
      },
      end() {
        if (context.isDue) {
          fire(panes, context)
          // A pane that is in the totals stays until it has been taken out of them.
          panes.drop(panes.all().filter(({ time, isAdded }) => !isAdded && time <= nextSlide - lengthMs))
        }
        return { nextTimer: panes.isEmpty ? Infinity : nextSlide }
      },
    }
  }
  const holds = exchange.combine.gathers ? 'lists' : 'reduced values'
  const handles = { main: 'value', panes: 'map', items: 'list' } as const
  const state = {
    name: chain.storedName(name),
    kind,
    holds,
    layout: 2,
    handles,
    windowMs: lengthMs,
    ...versioned(chain, versions, { main: WHOLE_VALUE, items: lensOf(exchange) }),
  }
  return chain.add({ role: 'keyed', ...spec, state, open }, slideMs)
}

/** A pane lies under its time, and holds items or pairs. */
function lensOf({ by, combine }: Exchange): Lens {
  if (by !== 'key') return (item, convert) => convert(item, { key: null })
  return (pair, convert) => {
    const [key, value] = pair as [unknown, unknown]
    return [key, combine.gathers ? (value as unknown[]).map((each) => convert(each, { key })) : convert(value, { key })]
  }
}

interface Pane {
  time: number
  /** For a window with an inverse: whether the pane is in the totals. */
  isAdded: boolean
}

/** The one key of the map that lists a group's panes. */
const ALL = '0'

/** One key group's panes. Each is a list of pairs, or in a plain window of items. */
class Panes {
  readonly #context: KeyedContext
  readonly #exchange: Exchange
  readonly #lengthMs: number
  readonly #index: MapState<boolean>
  readonly #items: ListState<unknown>
  #all: Pane[] | undefined

  constructor(context: KeyedContext, exchange: Exchange, lengthMs: number) {
    this.#context = context
    this.#exchange = exchange
    this.#lengthMs = lengthMs
    this.#index = context.state.map('panes')
    this.#items = context.state.list('items')
  }

  /** Every batch asks this, so it does not list them. */
  get isEmpty(): boolean {
    return this.#index.earliest() === undefined
  }

  /** The oldest comes first. */
  all(): Pane[] {
    return (this.#all ??= this.#index
      .entries(ALL)
      .map(([time, isAdded]) => ({ time: time as number, isAdded }))
      .sort((a, b) => a.time - b.time))
  }

  inWindow(): Pane[] {
    return this.all().filter(({ time }) => time > this.#context.batchTime - this.#lengthMs)
  }

  itemsOf(time: number): Iterable<unknown> {
    return this.#items.values(String(time))
  }

  merged(panes: readonly Pane[]): Pairs {
    const combiner = Combiner.merging(this.#exchange.combine)
    for (const { time } of panes)
      for (const [key, value] of this.itemsOf(time) as Iterable<unknown[]>) combiner.add(key, value)
    return combiner
  }

  add(time: number, { keys, values }: Pairs, isAdded = false): void {
    if (keys.length === 0) return
    // A key goes through its text, so that an instance of a class is stored as its fields.
    const stored = (key: unknown) => (typeof key === 'object' ? decodeValue(encodeKey(key)) : key)
    const items = this.#exchange.by === 'key' ? keys.map((key, index) => [stored(key), values[index]]) : values.flat()
    try {
      this.#items.append(String(time), items)
    } catch (error) {
      // Only now is it worth finding the key whose value cannot be stored.
      if (this.#exchange.by === 'key')
        keys.forEach((key, index) => this.#context.forKey(encodeKey(key), () => encodeValue(values[index])))
      throw error
    }
    this.#index.set(ALL, time, isAdded)
    this.#all = undefined
  }

  markAdded(panes: readonly Pane[]): void {
    for (const pane of panes) this.#index.set(ALL, pane.time, (pane.isAdded = true))
  }

  drop(panes: readonly Pane[]): void {
    for (const { time } of panes) {
      this.#items.clear(String(time))
      this.#index.delete(ALL, time)
    }
    const dropped = new Set(panes)
    this.#all = this.all().filter((pane) => !dropped.has(pane))
  }

  /** Layout 1 kept each pane as one value, under `@` and its time, and under `@added` how far the totals reached. */
  upgrade(): void {
    const old = this.#context.state.value<Pairs>('main')
    const addedUntil = old.timeOf('@added') ?? 0
    for (const key of old.keys()) {
      if (!key.startsWith('@')) continue
      const time = Number(key.slice(1))
      if (key !== '@added') this.add(time, old.get(key)!, time <= addedUntil)
      old.delete(key)
    }
  }
}

/** Keeps a total for each key, and touches only the panes that enter and leave. */
function slideTotals(
  panes: Panes,
  { state, emit, forKey }: KeyedContext,
  { merge, inverse, accepts }: { merge: Fn; inverse: Fn; accepts: Fn | undefined },
): void {
  const totals = state.value('main')
  const current = new Set(panes.inWindow())
  const old = panes.all().filter((pane) => !current.has(pane))
  const fresh = [...current].filter(({ isAdded }) => !isAdded)
  const leaving = byKeyText(panes.merged(old.filter(({ isAdded }) => isAdded)))
  const entering = byKeyText(panes.merged(fresh))
  const slide = (key: StateKey) => {
    const before = totals.getText(key)
    // A key that the filter dropped has no total for its old values to leave.
    if (before === undefined && !entering.has(key)) return
    let total = before === undefined ? entering.get(key) : decodeValue(before)
    if (before !== undefined && leaving.has(key)) total = inverse(total, leaving.get(key))
    if (before !== undefined && entering.has(key)) total = merge(total, entering.get(key))
    totals.set(key, total)
    if (accepts && !accepts([decodeValue(key), total])) totals.delete(key)
  }
  for (const key of new Set([...leaving.keys(), ...entering.keys()])) forKey(key, () => slide(key))
  panes.drop(old)
  panes.markAdded(fresh)
  for (const key of totals.keys()) emit([decodeValue(key), totals.get(key)])
}
