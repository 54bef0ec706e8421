import { asDuration, type Fn, wrongResult } from '../../api/checks.ts'
import { GATHER, keyTextAt } from '../core/combiner.ts'
import type { Chain } from '../core/graph.ts'
import { dueIn, earliestIn, type KeyedContext, type KeyedOperator, type StateKey } from '../core/operator.ts'
import { decodeValue, encodeValue } from '../core/values.ts'
import { STATE_OPTIONS, type StateOptions, valuePerKey } from './update-state.ts'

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

/** Calls `fn` for each pair. A value's time is when its key was last seen, from which its timeout runs. */
export function mapWithState(chain: Chain, given: unknown, options: MapWithStateOptions<unknown, unknown>): Chain {
  const { timeout } = chain.options(options, [...STATE_OPTIONS, 'timeout'])
  const fn = chain.fn(given)
  const timeoutMs = timeout === undefined ? undefined : asDuration(timeout, 'timeout')
  return chain.add({
    role: 'keyed',
    exchange: { by: 'key', combine: GATHER },
    state: valuePerKey(chain, 'mapWithState', options),
    emitsUnprompted: 'side',
    open: (context) => operatorOf(fn, timeoutMs, context),
  })
}

function operatorOf(fn: Fn, timeoutMs: number | undefined, context: KeyedContext): KeyedOperator {
  const { state, batchTime, emit, emitSide, forKey, forItem } = context
  const states = state.value('main')
  const call = (keyText: StateKey, key: unknown, value: unknown, view: KeyState) =>
    forKey(keyText, () => {
      const result = fn(key, value, view, batchTime)
      view.isOpen = false
      if (result !== undefined) emit(result)
      return view.text
    })
  const timeOut = (keyText: StateKey) => {
    const key = decodeValue(keyText)
    const view = new KeyState(states.getText(keyText), true)
    states.delete(keyText)
    forItem([key, 'timeout'], [key, view.get()], () => call(keyText, key, undefined, view))
  }
  return {
    onInput(pairs) {
      const { keys, values: all } = pairs
      for (let index = 0; index < keys.length; index++) {
        const [keyText, values] = [keyTextAt(pairs, index), all[index]]
        const key = typeof keys[index] === 'object' || keys[index] === 0 ? decodeValue(keyText) : keys[index]
        let text = states.getText(keyText)
        for (const value of values as unknown[]) {
          // The input is tagged, or the skip list would confuse it with this step's output for the same key.
          forItem(
            [key, value, 'input'],
            [key, value],
            () => (text = call(keyText, key, value, new KeyState(text, false))),
          )
        }
        // Unchanged state gets the new time too, since later code may add a timeout.
        if (text === undefined) states.delete(keyText)
        else states.setText(keyText, text, batchTime)
      }
    },
    end() {
      // A key times out only once it has been idle for longer than the timeout.
      if (timeoutMs !== undefined) for (const { key } of dueIn(states, batchTime - timeoutMs)) timeOut(key)
      if (emitSide) for (const keyText of states.keys()) emitSide([decodeValue(keyText), states.get(keyText)])
      return { nextTimer: timeoutMs === undefined ? Infinity : earliestIn(states) + timeoutMs + 1 }
    },
  }
}

class KeyState implements State<unknown> {
  text: string | undefined
  isOpen = true
  readonly #isTimingOut: boolean
  #isRemoved = false

  constructor(text: string | undefined, isTimingOut: boolean) {
    this.text = text
    this.#isTimingOut = isTimingOut
  }

  exists(): boolean {
    return this.text !== undefined
  }

  get(): unknown {
    if (this.text === undefined) throw wrongResult('This key has no state. Check exists(), or use getOption().')
    return decodeValue(this.text)
  }

  getOption(): unknown {
    return this.text && decodeValue(this.text)
  }

  update(value: unknown): void {
    this.#checkWritable()
    this.text = encodeValue(value)
  }

  remove(): void {
    this.#checkWritable()
    this.#isRemoved = true
    this.text = undefined
  }

  isTimingOut(): boolean {
    return this.#isTimingOut
  }

  #checkWritable(): void {
    if (this.#isTimingOut) throw wrongResult('State that is timing out cannot be changed. Check isTimingOut() first.')
    if (this.#isRemoved) throw wrongResult('State cannot be changed after remove().')
    if (!this.isOpen) throw wrongResult('State cannot be changed after its function has returned.')
  }
}
