import type { Combine } from '../../../api/graph.ts'
import { timeOf, toEntry, valueTextOf } from '../table.ts'
import { decodeValue, encodeValue } from '../values.ts'
import { byKeyText, forKey, type GroupContext, type GroupOperator } from './context.ts'

type Context = GroupContext<'fixedWindows' | 'sessionWindows'>

interface OpenWindow {
  start: number
  end: number
  value: unknown
  /** It has items that no result has shown yet. */
  isPending: boolean
}

/**
 * An entry holds the windows of one key: its sessions, or for fixed windows the one that the key's start names.
 * The entry's time is the watermark at which one of them next fires or expires.
 */
export const eventWindows: GroupOperator<'fixedWindows' | 'sessionWindows'> = (context) => {
  const { step, table, input, watermark } = context
  const stored = (keyText: string) => decodeValue(valueTextOf(table.get(keyText) ?? ' []')) as OpenWindow[]
  let wakeAt = Infinity
  for (const [keyText, fresh] of byKeyText(input)) {
    wakeAt = Math.min(
      wakeAt,
      forKey(step, keyText, () => settle(context, keyText, withItems(context, keyText, stored(keyText), fresh))),
    )
  }
  if (context.wakeAt > watermark) return Math.min(wakeAt, context.wakeAt)
  for (const [keyText, entry] of table.entries()) {
    const timer = timeOf(entry)
    wakeAt = Math.min(
      wakeAt,
      timer > watermark ? timer : forKey(step, keyText, () => settle(context, keyText, stored(keyText))),
    )
  }
  return wakeAt
}

function withItems(
  { settings: { settings, aggregate } }: Context,
  keyText: string,
  windows: OpenWindow[],
  fresh: unknown,
): OpenWindow[] {
  const { shape } = settings
  if ('gapMs' in shape) return withSessions(windows, fresh as [number, unknown][], shape.gapMs, aggregate)
  const [, start] = decodeValue(keyText) as [unknown, number]
  const [window] = windows
  return [
    {
      start,
      end: start + shape.lengthMs,
      value: window ? aggregate.merge(window.value, fresh) : fresh,
      isPending: true,
    },
  ]
}

/** One sweep in order of time, in which whatever starts before the last session's end joins it. */
function withSessions(
  sessions: OpenWindow[],
  items: [time: number, item: unknown][],
  gapMs: number,
  aggregate: Combine,
): OpenWindow[] {
  const parts = [
    ...sessions.map((session) => ({ ...session, isItem: false })),
    ...items.map(([start, value]) => ({ start, end: start + gapMs, value, isPending: true, isItem: true })),
  ].sort((a, b) => a.start - b.start)
  const result: OpenWindow[] = []
  for (const { isItem, ...part } of parts) {
    const last = result.at(-1)
    if (last === undefined || part.start >= last.end) {
      result.push(isItem ? { ...part, value: aggregate.create(part.value) } : part)
      continue
    }
    last.value = (isItem ? aggregate.add : aggregate.merge)(last.value, part.value)
    last.end = Math.max(last.end, part.end)
    last.isPending = true
  }
  return result
}

/** Fires what the watermark has passed, stores what is left, and returns its next timer. */
function settle(
  { settings, table, watermark, emit }: Context,
  keyText: string,
  windows: readonly OpenWindow[],
): number {
  const { latenessMs } = settings.settings
  const kept = windows
    .filter(({ end }) => end + latenessMs > watermark)
    .map((window) => ({ ...window, isPending: window.isPending && window.end > watermark }))
  const timer = kept.reduce(
    (earliest, { end, isPending }) => Math.min(earliest, isPending ? end : end + latenessMs),
    Infinity,
  )
  // Stored before it is emitted, since later operators may change the value in place.
  table.set(keyText, kept.length === 0 ? null : toEntry(timer, encodeValue(kept)))
  for (const { start, end, value, isPending } of windows) {
    if (!isPending || end > watermark) continue
    const key = decodeValue(keyText)
    emit([settings.kind === 'fixedWindows' ? (key as unknown[])[0] : key, { start, end, value }])
  }
  return timer
}
