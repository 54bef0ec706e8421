import { wrongResult } from '../../../api/checks.ts'
import type { State } from '../../../api/operators/state.ts'
import { timeOf, toEntry, valueTextOf } from '../table.ts'
import { decodeValue, encodeValue } from '../values.ts'
import { byKeyText, forKey, type GroupOperator } from './context.ts'

export const updateState: GroupOperator<'updateState'> = ({ step, settings, table, input, time, emit, screen }) => {
  const fresh = byKeyText(input)
  const update = (keyText: string, before: string | undefined) => {
    const [key, values] = [decodeValue(keyText), fresh.get(keyText) ?? []]
    fresh.delete(keyText)
    screen.admit(step, keyText, [key, values], () =>
      forKey(step, keyText, () => {
        const state = settings.fn(values, before && decodeValue(before), key, time)
        const after = state === undefined ? undefined : encodeValue(state)
        if (after !== before) table.set(keyText, after === undefined ? null : toEntry(time, after))
        if (state !== undefined) emit([key, state])
      }),
    )
  }
  for (const [keyText, entry] of table.entries()) update(keyText, valueTextOf(entry))
  for (const keyText of fresh.keys()) update(keyText, undefined)
  return Infinity
}

/** An entry's time is when its key was last seen. The table is in that order, so timeouts cost only what times out. */
export const mapWithState: GroupOperator<'mapWithState'> = ({
  step,
  settings: { fn, timeoutMs },
  table,
  input,
  time,
  emit,
  side,
  screen,
}) => {
  const call = (keyText: string, key: unknown, value: unknown, state: KeyState) => {
    const result = forKey(step, keyText, () => fn(key, value, state, time))
    state.isOpen = false
    if (result !== undefined) forKey(step, keyText, () => emit(result))
    return state.text
  }
  for (const [keyText, values] of byKeyText(input)) {
    const entry = table.get(keyText)
    const key = decodeValue(keyText)
    let text = entry && valueTextOf(entry)
    for (const value of values as unknown[]) {
      // As a triple, so that it is not taken for a result of the same step.
      screen.admit(
        step,
        [key, value, 'input'],
        [key, value],
        () => (text = call(keyText, key, value, new KeyState(text, false))),
      )
    }
    // Also when unchanged, since later code may add a timeout.
    table.set(keyText, text === undefined ? null : toEntry(time, text))
  }
  let wakeAt = Infinity
  for (const [keyText, entry] of timeoutMs === undefined ? [] : table.entries()) {
    const expiresAt = timeOf(entry) + timeoutMs! + 1
    if (expiresAt > time) {
      wakeAt = expiresAt
      break
    }
    call(keyText, decodeValue(keyText), undefined, new KeyState(valueTextOf(entry), true))
    table.set(keyText, null)
  }
  if (side)
    for (const [keyText, entry] of table.entries()) side([decodeValue(keyText), decodeValue(valueTextOf(entry))])
  return wakeAt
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
