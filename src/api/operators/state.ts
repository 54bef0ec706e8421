import { asDuration, asOptions } from '../checks.ts'
import { invalidJob } from '../invalid-job.ts'
import { type Chain, GATHER } from './chain.ts'

type Pairs<Key, Value> = Iterable<readonly [Key, Value]>

export interface StateOptions<Key, Value> {
  /** The name by which its state is found after the code changes. */
  name?: string
  /** The state to start with, the first time that an operator of this name runs. */
  initial?: Pairs<Key, Value> | (() => Pairs<Key, Value> | Promise<Pairs<Key, Value>>)
}

export interface MapWithStateOptions<Key, Value> extends StateOptions<Key, Value> {
  /** A key that has had no item for longer than this gets one last call, without a value, and is removed. */
  timeout?: string
}

/** One key's state, during one call. It holds copies: a change counts only once it is passed to `update`. */
export interface State<Value> {
  exists(): boolean
  /** Throws if there is none. */
  get(): Value
  getOption(): Value | undefined
  update(value: Value): void
  remove(): void
  isTimingOut(): boolean
}

export function updateStateByKey(chain: Chain, fn: unknown, options: StateOptions<unknown, unknown>): Chain {
  const given = asOptions(options, `${chain.label}()`, ['name', 'initial'])
  return chain.shuffle(GATHER, { state: { kind: 'updateState', ...common(chain, fn, given) } })
}

export function mapWithState(chain: Chain, fn: unknown, options: MapWithStateOptions<unknown, unknown>): Chain {
  const given = asOptions(options, `${chain.label}()`, ['name', 'initial', 'timeout'])
  const timeoutMs = given.timeout === undefined ? undefined : asDuration(given.timeout, 'timeout')
  return chain.shuffle(GATHER, { state: { kind: 'mapWithState', timeoutMs, ...common(chain, fn, given) } })
}

function common(chain: Chain, fn: unknown, { name, initial }: StateOptions<unknown, unknown>) {
  const isIterable = typeof initial === 'object' && initial !== null && Symbol.iterator in initial
  if (!(isIterable || typeof initial === 'function' || initial === undefined)) {
    throw invalidJob('initial must be [key, state] pairs, a Map, or a function that returns them.')
  }
  // An iterator could be read only once, and a batch may run again.
  return {
    fn: chain.fn(fn),
    name: chain.graph.stateName(chain.label, name),
    initial: isIterable ? [...initial] : initial,
  }
}
