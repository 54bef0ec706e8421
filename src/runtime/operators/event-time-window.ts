// Windows on event time. One step gives each item its windows before the shuffle, and a second one holds and fires them.

import { asDuration, type Fn, invalidJob, kindOf, wrongResult } from '../../api/checks.ts'
import type { Counter } from '../core/attempt.ts'
import { byKeyText, type Combine, GATHER } from '../core/combiner.ts'
import { type Chain, upstreamOf } from '../core/graph.ts'
import type {
  EventClockSpec,
  KeyedContext,
  KeyedOperator,
  Operator,
  OperatorContext,
  StateKey,
} from '../core/operator.ts'
import { decodeValue, encodeValue } from '../core/values.ts'
import { sideOf } from './per-item.ts'

interface CommonOptions<Item, Key> {
  /** When the item happened: a Date, or milliseconds since 1970. */
  time: (item: Item) => number | Date
  /** Each key has its own windows. Default: one key, null. */
  key?: (item: Item) => Key
  /** How far out of order a partition may be. The watermark trails by this. Default: 0s. */
  delay?: string
  /** How long after it has fired a window still takes items, and fires again. Default: 0s. */
  lateness?: string
  /** A partition that has had no item for this long, and has no lag, stops holding the watermark back. Default: 1m. */
  idleAfter?: string
  /** Lets the watermark follow the clock while every partition is idle. Default: false. */
  advanceWhenIdle?: boolean
  /** An item further ahead of the clock than this is set aside, and does not move the watermark. Default: 10m. */
  maxAhead?: string
  /** The name by which its state is found after the code changes. */
  name?: string
}

/** `length` alone is tumbling, with `slide` it is sliding, and `gap` makes sessions. */
export type EventTimeOptions<Item, Key> = CommonOptions<Item, Key> &
  ({ length: string; slide?: string; gap?: never } | { gap: string; length?: never; slide?: never })

/** One window's result. `start` is included and `end` is not. */
export interface Windowed<Value> {
  readonly start: number
  readonly end: number
  readonly value: Value
}

const OPTIONS = [
  'time',
  'key',
  'length',
  'slide',
  'gap',
  'delay',
  'lateness',
  'idleAfter',
  'advanceWhenIdle',
  'maxAhead',
  'name',
]
const MAX_WINDOWS_PER_ITEM = 1000

/** Fixed windows have a length and a slide; sessions have a gap. */
type WindowShape = { lengthMs: number; slideMs: number } | { gapMs: number }

interface WindowSettings extends Omit<EventClockSpec, 'name'> {
  key: Fn
  time: Fn
  shape: WindowShape
  maxAheadMs: number
}

interface OpenWindow {
  start: number
  end: number
  value: unknown
  /** It has items that no result has shown yet. */
  isPending: boolean
}

/**
 * Checks the options, and returns what adds the steps once it is known how items are aggregated. `holds` names that way,
 * so that stored lists are never taken for counts.
 */
export function windowByEventTime(chain: Chain, options: EventTimeOptions<never, unknown>) {
  const settings = settingsOf(chain, options)
  const { shape } = settings
  return (holds: string, aggregate: Combine): { results: Chain; late: () => Chain } => {
    const name = chain.storedName(options.name)
    const clock = { ...settings, name }
    const counters = { late: chain.graph.counter(`${name}.late`), future: chain.graph.counter(`${name}.future`) }
    const assigned = chain.add({
      role: 'operator',
      clock,
      open: (context) => assigner(settings, chain.graph.intervalMs, counters, context),
    })
    const isSession = 'gapMs' in shape
    const kind = isSession ? 'sessionWindows' : `fixedWindows of ${shape.lengthMs} ms every ${shape.slideMs} ms`
    const results = assigned.add({
      role: 'keyed',
      // Which session an item belongs to is not known before the shuffle.
      exchange: { by: 'key', combine: isSession ? GATHER : withOwnStart(aggregate, shape) },
      state: { name, kind, holds, handles: { main: 'value' }, timerDelayMs: 0, clock },
      identityOf: (pair) => [(pair as unknown[])[0], (pair as [unknown, Windowed<unknown>])[1].start],
      open: (context) => windows(settings, aggregate, context),
    })
    return { results, late: () => sideOf(assigned) }
  }
}

function settingsOf(chain: Chain, options: EventTimeOptions<never, unknown>): WindowSettings {
  const {
    time,
    key = () => null,
    delay = '0s',
    lateness = '0s',
    idleAfter = '1m',
    maxAhead = '10m',
  } = chain.options(options, OPTIONS)
  if (upstreamOf(chain.step).some(({ role }) => role === 'keyed')) {
    throw invalidJob(
      `${chain.label}() needs to know each item's Kafka partition, so it cannot follow a shuffle or a window. Move it before them.`,
    )
  }
  if (typeof time !== 'function')
    throw invalidJob(`${chain.label}() needs the option time, such as (record) => record.timestamp.`)
  return {
    time: chain.fn(time),
    key: chain.fn(key),
    shape: shapeOf(options),
    delayMs: asDuration(delay, 'delay', 0),
    latenessMs: asDuration(lateness, 'lateness', 0),
    idleAfterMs: asDuration(idleAfter, 'idleAfter', 0),
    advanceWhenIdle: options.advanceWhenIdle === true,
    maxAheadMs: asDuration(maxAhead, 'maxAhead', 0),
  }
}

function shapeOf({ length, slide, gap }: Partial<Record<'length' | 'slide' | 'gap', string>>): WindowShape {
  if ((gap === undefined) === (length === undefined) || (gap !== undefined && slide !== undefined)) {
    throw invalidJob('Windows on event time need either length, with or without slide, or gap.')
  }
  if (gap !== undefined) return { gapMs: asDuration(gap, 'gap') }
  const [lengthMs, slideMs] = [asDuration(length, 'length'), asDuration(slide ?? length, 'slide')]
  if (slideMs <= lengthMs && lengthMs / slideMs <= MAX_WINDOWS_PER_ITEM) return { lengthMs, slideMs }
  throw invalidJob(`slide must be at most length, and at least a ${MAX_WINDOWS_PER_ITEM}th of it.`)
}

/** Sliding windows start from the same item, and each may change its result in place. */
function withOwnStart(combine: Combine, { lengthMs, slideMs }: { lengthMs: number; slideMs: number }): Combine {
  if (combine.gathers || slideMs === lengthMs) return combine
  return { ...combine, create: (item) => decodeValue(encodeValue(combine.create(item))) }
}

/** Keys each item by its windows, and sets aside those that fit none. */
function assigner(
  settings: WindowSettings,
  intervalMs: number,
  counters: Record<'late' | 'future', Counter>,
  { attempt, eventTime, emit, emitSide }: OperatorContext,
): Operator {
  const { shape } = settings
  // Lateness is judged by the watermark before the batch, so it does not depend on the order of reading.
  const { lateUntil } = eventTime
  // A batch may start up to an interval after its time.
  const horizon = attempt.clockTime + intervalMs + settings.maxAheadMs
  const setAside = (counter: Counter, item: unknown) => {
    counter.add()
    emitSide(item)
  }
  return {
    push(item) {
      const time = asTime(settings.time(item))
      if (time > horizon) return setAside(counters.future, item)
      if (time > eventTime.latest) eventTime.latest = time
      if ('gapMs' in shape)
        return time + shape.gapMs > lateUntil ? emit([settings.key(item), [time, item]]) : setAside(counters.late, item)
      const last = Math.floor(time / shape.slideMs) * shape.slideMs
      if (last + shape.lengthMs <= lateUntil) return setAside(counters.late, item)
      const key = settings.key(item)
      for (let start = last; start + shape.lengthMs > Math.max(time, lateUntil); start -= shape.slideMs)
        emit([[key, start], item])
    },
  }
}

function asTime(time: unknown): number {
  const ms = time instanceof Date ? time.getTime() : time
  if (ms === -1)
    throw wrongResult(
      'time returned -1, which is the timestamp of a record that has none. Take the time from its value.',
    )
  if (typeof ms === 'number' && Number.isFinite(ms)) return ms
  throw wrongResult(
    `time must return a Date or milliseconds since 1970, but returned ${typeof ms === 'number' ? ms : kindOf(ms)}. Filter such items out first.`,
  )
}

/**
 * A value holds the windows of one key: its sessions, or for fixed windows the one that the key's start names. The
 * value's time is the watermark at which one of them next fires or expires.
 */
function windows({ shape, latenessMs }: WindowSettings, aggregate: Combine, context: KeyedContext): KeyedOperator {
  const { watermark, emit, forKey } = context
  const stored = context.state.value<OpenWindow[]>('main')
  const withInput = (keyText: StateKey, fresh: unknown): OpenWindow[] => {
    const open = stored.get(keyText) ?? []
    if ('gapMs' in shape) {
      const add = (time: number, item: unknown, work: () => void) =>
        context.forItem([keyText, time, item], [decodeValue(keyText), item], () => forKey(keyText, work))
      return withSessions(open, fresh as [number, unknown][], { ...aggregate, ...shape }, add)
    }
    const [, start] = decodeValue(keyText) as [unknown, number]
    const value = open[0] ? aggregate.merge(open[0].value, fresh) : fresh
    return [{ start, end: start + shape.lengthMs, value, isPending: true }]
  }
  const fireAndStore = (keyText: StateKey, open: readonly OpenWindow[]) => {
    const kept = open
      .filter(({ end }) => end + latenessMs > watermark)
      .map((each) => ({ ...each, isPending: each.isPending && each.end > watermark }))
    const timer = kept.reduce(
      (least, { end, isPending }) => Math.min(least, isPending ? end : end + latenessMs),
      Infinity,
    )
    // The windows are stored before they are emitted, since later operators may change a value in place.
    if (kept.length === 0) stored.delete(keyText)
    else stored.set(keyText, kept, timer)
    for (const { start, end, value, isPending } of open) {
      if (!isPending || end > watermark) continue
      const key = decodeValue(keyText)
      emit(['gapMs' in shape ? key : (key as unknown[])[0], { start, end, value }])
    }
  }
  return {
    onInput(pairs) {
      for (const [keyText, fresh] of byKeyText(pairs))
        forKey(keyText, () => fireAndStore(keyText, withInput(keyText, fresh)))
    },
    onTimer: (keyText) => forKey(keyText, () => fireAndStore(keyText, stored.get(keyText)!)),
  }
}

/** Sweeps once in order of time. Whatever starts before the last session's end joins that session. */
function withSessions(
  sessions: OpenWindow[],
  items: [time: number, item: unknown][],
  { create, add, merge, gapMs }: Combine & { gapMs: number },
  forItem: (time: number, item: unknown, work: () => void) => void,
): OpenWindow[] {
  const parts = [
    ...sessions.map((session) => ({ ...session, isItem: false })),
    ...items.map(([start, value]) => ({ start, end: start + gapMs, value, isPending: true, isItem: true })),
  ].sort((a, b) => a.start - b.start)
  const result: OpenWindow[] = []
  const join = ({ start, end, value, isPending, isItem }: (typeof parts)[number]) => {
    const last = result.at(-1)
    if (last === undefined || start >= last.end)
      return void result.push({ start, end, value: isItem ? create(value) : value, isPending })
    last.value = (isItem ? add : merge)(last.value, value)
    last.end = Math.max(last.end, end)
    last.isPending = true
  }
  for (const part of parts) {
    if (part.isItem) forItem(part.start, part.value, () => join(part))
    else join(part)
  }
  return result
}
