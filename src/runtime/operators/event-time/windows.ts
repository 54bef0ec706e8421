// Windows on event time. One step finds each item's place before the shuffle, and a second one holds and fires the windows.

import { asDuration, type Fn, invalidJob } from '../../../api/checks.ts'
import { operatorBefore } from '../../core/attempt.ts'
import { type Combine, GATHER } from '../../core/combiner.ts'
import { laneOfKey } from '../../core/event-time.ts'
import type { Chain } from '../../core/graph.ts'
import type { KeyedContext, KeyedOperatorSpec, Operator, OperatorContext, StateKey } from '../../core/operator.ts'
import { decodeValue, encodeValue } from '../../core/values.ts'
import { sideOf } from '../per-item.ts'
import { type Lens, STORED_OPTIONS, type StoredOptions, versioned, WHOLE_VALUE } from '../versions.ts'
import { CLOCK_OPTIONS, type ClockOptions, clockOf, hasEventTime } from './clock.ts'
import { compareEvents, convertEvents, type Event } from './events.ts'
import { FIXED_STATE, FixedWindows, type Grid, paneAssigner } from './fixed-windows.ts'
import { LateItems, type ResultsAndLate } from './late.ts'
import { sessions } from './sessions.ts'
import { scaleOf, UTC } from './time-zone.ts'
import type { OpenWindow, WindowContext } from './whole-windows.ts'

interface CommonOptions<Item, Key> extends ClockOptions, StoredOptions {
  /** When the item happened: a Date, or milliseconds since 1970. Leave it out after `withEventTime`. */
  time?: (item: Item) => number | Date
  /** Each key has its own windows. Default: one key, null. */
  key?: (item: Item) => Key
  /** How long after it has fired a window still takes items, and fires again. Default: 0s. */
  lateness?: string
}

/** `length` alone is tumbling, with `slide` it is sliding, and `gap` makes sessions. */
export type EventTimeOptions<Item, Key> = CommonOptions<Item, Key> &
  (
    | {
        length: string
        slide?: string
        /** Days and hours follow this zone's clock, such as `Europe/Copenhagen`. Default: UTC. */
        timeZone?: string
        gap?: never
      }
    | { gap: string; length?: never; slide?: never; timeZone?: never }
  )

/** One window's result. `start` is included and `end` is not. */
export interface Windowed<Value> {
  readonly start: number
  readonly end: number
  readonly value: Value
}

/** How a window's items become its value. */
export interface Aggregate extends Combine {
  /** A name for the kind of value. It is stored with the state, so that stored lists are never taken for counts. */
  holds: string
  finish?: Fn
  /** It gets events, and not bare items. */
  takesEvents?: boolean
  /** It never looks at an item, which therefore need not cross the shuffle. */
  ignoresItems?: boolean
  /** Finds the job's own values within a window's value, for `migrate`. Default: the whole value is the job's. */
  lens?: Lens
}

export const LISTS: Aggregate = {
  ...GATHER,
  holds: 'lists',
  lens: (items, convert) => (items as unknown[]).map((item) => convert(item)),
}

const LISTS_BY_TIME: Aggregate = {
  ...GATHER,
  holds: 'lists in order of time',
  takesEvents: true,
  lens: convertEvents,
  finish: (events) => (events as Event[]).toSorted(compareEvents).map((event) => event[4]),
}

const OPTIONS = ['time', 'key', 'length', 'slide', 'gap', 'timeZone', 'lateness', ...STORED_OPTIONS, ...CLOCK_OPTIONS]
const MAX_WINDOWS_PER_ITEM = 1000

interface Settings {
  key: Fn
  /** Fixed windows have a grid; sessions have a gap. */
  shape: (Grid & { timeZone: string | undefined }) | { gapMs: number }
  latenessMs: number
  /** For a window that reads each item's time itself. */
  own: ReturnType<typeof clockOf> | undefined
}

/** Checks the options, and returns what adds the steps once it is known how items are aggregated. */
export function windowByEventTime(chain: Chain, options: EventTimeOptions<never, unknown>) {
  const settings = settingsOf(chain, options)
  const { shape, latenessMs, own } = settings
  return (given: Aggregate): ResultsAndLate => {
    const aggregate = given === LISTS && own === undefined ? LISTS_BY_TIME : given
    const name = chain.storedName(options.name)
    const late = new LateItems(chain, name)
    const assigned = chain.add({
      role: 'operator',
      admitsTo: name,
      readsLanes: aggregate.takesEvents,
      clock: own && { ...own.clock, name, sparesSharedSources: options.maxDrift === undefined },
      open: (context) => assigner(settings, aggregate, { name, late }, context),
    })
    const state = {
      name,
      holds: aggregate.holds,
      eventTime: { latenessMs },
      ...versioned(chain, options, lensesOf(aggregate, shape)),
    }
    const contextOf = (context: KeyedContext) => windowContextOf(name, aggregate, latenessMs, context)
    const spec: Pick<KeyedOperatorSpec, 'exchange' | 'state' | 'open'> =
      'gapMs' in shape
        ? {
            exchange: { by: 'key', combine: GATHER, wrapsValues: true },
            state: { ...state, kind: 'sessionWindows', handles: { main: 'value' } },
            open: (context) => sessions(shape.gapMs, contextOf(context)),
          }
        : {
            exchange: { by: 'key', combine: withCopiedStart(aggregate, shape), isSliced: true },
            state: { ...state, ...FIXED_STATE, kind: kindOf(shape) },
            open: (context) => new FixedWindows(shape, contextOf(context)),
          }
    const identityOf = (pair: unknown) => [(pair as unknown[])[0], (pair as [unknown, Windowed<unknown>])[1].start]
    return { results: assigned.add({ role: 'keyed', identityOf, ...spec }), late: () => sideOf(assigned) }
  }
}

function lensesOf({ lens = WHOLE_VALUE }: Aggregate, shape: Settings['shape']): Record<string, Lens> {
  const main: Lens = (windows, convert) =>
    (windows as OpenWindow[]).map((each) => ({ ...each, value: lens(each.value, convert) }))
  return 'gapMs' in shape ? { main } : { main, panes: lens }
}

function kindOf({ lengthMs, slideMs, timeZone }: Grid & { timeZone: string | undefined }): string {
  return `fixedWindows of ${lengthMs} ms every ${slideMs} ms${timeZone === undefined ? '' : ` in ${timeZone}`}`
}

function settingsOf(chain: Chain, options: EventTimeOptions<never, unknown>): Settings {
  const { time, key, lateness = '0s' } = chain.options(options, OPTIONS)
  const { label, step } = chain
  if (time === undefined ? !hasEventTime(chain) : typeof time !== 'function')
    throw invalidJob(
      `${label}() needs the option time, such as (record) => record.timestamp, or withEventTime() before it.`,
    )
  const misplaced = CLOCK_OPTIONS.find((option) => time === undefined && options[option] !== undefined)
  if (misplaced) throw invalidJob(`${label}() takes its time from withEventTime(), so give ${misplaced} to that.`)
  if (key === undefined && step.label === 'keyBy')
    throw invalidJob(`${label}() does not use the key of keyBy(). Give it the option key, in place of that step.`)
  return {
    own: time && clockOf(chain, time, options),
    key: key === undefined ? () => null : chain.fn(key),
    shape: shapeOf(options),
    latenessMs: asDuration(lateness, 'lateness', 0),
  }
}

function shapeOf({
  length,
  slide,
  gap,
  timeZone,
}: Partial<Record<'length' | 'slide' | 'gap' | 'timeZone', string>>): Settings['shape'] {
  if ((gap === undefined) === (length === undefined) || (gap !== undefined && slide !== undefined))
    throw invalidJob('Windows on event time need either length, with or without slide, or gap.')
  if (gap !== undefined && timeZone !== undefined)
    throw invalidJob('Sessions do not follow a clock, so they take no timeZone.')
  if (gap !== undefined) return { gapMs: asDuration(gap, 'gap') }
  const [lengthMs, slideMs] = [asDuration(length, 'length'), asDuration(slide ?? length, 'slide')]
  if (slideMs > lengthMs || lengthMs / slideMs > MAX_WINDOWS_PER_ITEM)
    throw invalidJob(`slide must be at most length, and at least a ${MAX_WINDOWS_PER_ITEM}th of it.`)
  return { lengthMs, slideMs, timeZone, scale: timeZone === undefined ? UTC : scaleOf(timeZone, slideMs) }
}

/** One item may start several of the windows that 0.1.0 left open. Each gets a copy, since `add` may change it in place. */
function withCopiedStart(combine: Combine, { lengthMs, slideMs }: Grid): Combine {
  if (combine.gathers || slideMs === lengthMs) return combine
  const copyOf = (value: unknown) => (typeof value === 'object' ? decodeValue(encodeValue(value)) : value)
  return { ...combine, create: (item) => copyOf(combine.create(item)) }
}

/** Keys each item, and sets aside those that fit no open window. */
function assigner(
  { shape, key, own }: Settings,
  { takesEvents, ignoresItems }: Aggregate,
  { name, late }: { name: string; late: LateItems },
  context: OperatorContext,
): Operator {
  const { stamp, noteTime, emit, emitSide, warn } = context
  // Lateness is judged by the watermark before the batch, so it does not depend on the order of reading.
  const before = operatorBefore(context.attempt, name)
  const toSession = (time: number, item: unknown, keyOf: Fn, value: unknown) =>
    'gapMs' in shape && time + shape.gapMs > before.lateUntil && (emit([keyOf(item), [time, value]]), true)
  const assign = 'gapMs' in shape ? toSession : paneAssigner(shape, before, emit)
  const ownTimeOf = own?.open(context)
  return {
    push(item) {
      const time = ownTimeOf ? ownTimeOf(item) : stamp.time
      if (ownTimeOf) noteTime(time)
      late.seen++
      const value = takesEvents ? [time, 0, stamp.lane, stamp.place, item] : ignoresItems ? null : item
      if (time === Infinity || !assign(time, item, key, value)) late.setAside(item, time, { emitSide, warn })
    },
  }
}

function windowContextOf(name: string, aggregate: Aggregate, latenessMs: number, context: KeyedContext): WindowContext {
  const { stamp, emit, watermark, endOfTime, needsLanes } = context
  const fire = (key: StateKey, start: number, end: number, value: unknown) => {
    const result = { start, end, value: aggregate.finish ? aggregate.finish(value) : value }
    stamp.time = Math.ceil(end) - 1
    if (needsLanes) stamp.lane = laneOfKey(name, key)
    stamp.place = 0
    emit([decodeValue(key), result])
  }
  return { ...context, aggregate, latenessMs, now: endOfTime === undefined ? watermark : Number.MAX_SAFE_INTEGER, fire }
}
