import { invalidJob } from '../../api/checks.ts'
import { byKeyText, GATHER } from '../core/combiner.ts'
import type { Chain } from '../core/graph.ts'
import type { KeyedContext, KeyedOperator, StateKey, StateSpec } from '../core/operator.ts'
import { decodeValue, encodeValue } from '../core/values.ts'
import { identityByKey } from './per-batch.ts'
import { STORED_OPTIONS, type StoredOptions, versioned, WHOLE_VALUE } from './versions.ts'

type InitialPairs<Key, Value> = Iterable<readonly [Key, Value]>

export interface StateOptions<Key, Value> extends StoredOptions<Value> {
  /** The state to start with, the first time that an operator of this name runs. */
  initial?: InitialPairs<Key, Value> | (() => InitialPairs<Key, Value> | Promise<InitialPairs<Key, Value>>)
}

export const STATE_OPTIONS = [...STORED_OPTIONS, 'initial']

/** Calls `fn` in every batch for each key that has values or state. */
export function updateStateByKey(chain: Chain, given: unknown, options: StateOptions<unknown, unknown>): Chain {
  chain.options(options, STATE_OPTIONS)
  const fn = chain.fn(given)
  const open = ({ state, batchTime, emit, forKey, forItem }: KeyedContext): KeyedOperator => {
    const states = state.value('main')
    const update = (keyText: StateKey, values: unknown) => {
      const [key, before] = [decodeValue(keyText), states.getText(keyText)]
      forItem(keyText, [key, values], () =>
        forKey(keyText, () => {
          const kept = fn(values, before && decodeValue(before), key, batchTime)
          if (kept === undefined) return states.delete(keyText)
          const after = encodeValue(kept)
          if (after !== before) states.setText(keyText, after, batchTime)
          emit([key, kept])
        }),
      )
    }
    return {
      onInput(pairs) {
        const fresh = byKeyText(pairs)
        for (const keyText of states.keys()) {
          update(keyText, fresh.get(keyText) ?? [])
          fresh.delete(keyText)
        }
        for (const [keyText, values] of fresh) update(keyText, values)
      },
    }
  }
  return chain.add({
    role: 'keyed',
    exchange: { by: 'key', combine: GATHER },
    state: valuePerKey(chain, 'updateState', options),
    emitsUnprompted: 'main',
    identityOf: identityByKey,
    open,
  })
}

/** The state of `updateStateByKey` and `mapWithState`: one of the job's values for each key. */
export function valuePerKey(chain: Chain, kind: string, options: StateOptions<unknown, unknown>): StateSpec {
  return {
    name: chain.storedName(options.name),
    kind,
    handles: { main: 'value' },
    initial: asInitial(options.initial),
    ...versioned(chain, options, { main: WHOLE_VALUE }),
  }
}

function asInitial(initial: StateOptions<unknown, unknown>['initial']): StateSpec['initial'] {
  if (initial === undefined || typeof initial === 'function') return initial
  if (typeof initial !== 'object' || initial === null || !(Symbol.iterator in initial))
    throw invalidJob('initial must be [key, state] pairs, a Map, or a function that returns them.')
  // An iterator could be read only once, and a batch may run again.
  const pairs = [...initial]
  return () => pairs
}
