import { type Combine, keyTextAt } from '../../core/combiner.ts'
import type { KeyedOperator } from '../../core/operator.ts'
import { decodeValue } from '../../core/values.ts'
import { sortEvents } from './events.ts'
import { type OpenWindow, outlookOf, WholeWindows, type WindowContext } from './whole-windows.ts'

/** Session windows. They get each item with its time, uncombined, since its session is not known before the shuffle. */
export function sessions(gapMs: number, context: WindowContext): KeyedOperator {
  const { aggregate, forKey, forItem, tracksItems } = context
  const windows = new WholeWindows(context)
  return {
    onInput(pairs) {
      for (const [index, items] of (pairs.values as [number, unknown][][]).entries()) {
        const text = keyTextAt(pairs, index)
        const add = (time: number, item: unknown, work: () => void) =>
          forItem([text, time, item], [decodeValue(text), item], () => forKey(text, work))
        forKey(text, () =>
          windows.fireAndStore(
            text,
            withItems(windows.stored.get(text) ?? [], items, aggregate, gapMs, tracksItems ? add : undefined),
          ),
        )
      }
    },
    end: () => outlookOf(windows.fireDue()),
  }
}

/** Sweeps once in order of time. Whatever starts before the last session's end joins that session. */
function withItems(
  open: OpenWindow[],
  items: [time: number, item: unknown][],
  { create, add, merge }: Combine,
  gapMs: number,
  forItem: ((time: number, item: unknown, work: () => void) => void) | undefined,
): OpenWindow[] {
  const result: OpenWindow[] = []
  const join = (start: number, end: number, value: unknown, isPending: boolean, isItem: boolean) => {
    const last = result.at(-1)
    if (last === undefined || start >= last.end)
      return void result.push({ start, end, value: isItem ? create(value) : value, isPending })
    last.value = (isItem ? add : merge)(last.value, value)
    last.end = Math.max(last.end, end)
    last.isPending = true
  }
  let next = 0
  const joinOpenUntil = (time: number) => {
    for (; next < open.length && open[next]!.start <= time; next++) {
      const { start, end, value, isPending } = open[next]!
      join(start, end, value, isPending, false)
    }
  }
  for (const [time, item] of sortEvents(items, (a, b) => a[0] - b[0])) {
    joinOpenUntil(time)
    if (forItem) forItem(time, item, () => join(time, time + gapMs, item, true, true))
    else join(time, time + gapMs, item, true, true)
  }
  joinOpenUntil(Infinity)
  return result
}
