import { asDuration, asOptions } from '../checks.ts'
import { Counter } from '../context-values.ts'
import type { Combine, EventTimeSettings, Step } from '../graph.ts'
import { invalidJob } from '../invalid-job.ts'
import { type Chain, GATHER } from './chain.ts'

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

export function eventTimeSettings(chain: Chain, options: EventTimeOptions<never, unknown>): EventTimeSettings {
  const {
    time,
    key = () => null,
    delay = '0s',
    lateness = '0s',
    idleAfter = '1m',
    maxAhead = '10m',
  } = asOptions(options, `${chain.label}()`, OPTIONS)
  if (followsShuffle(chain.step)) {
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

/** The windows' results, and the step that sets late items aside. */
export function aggregateWindows(
  chain: Chain,
  settings: EventTimeSettings,
  aggregate: Combine,
  givenName: string | undefined,
) {
  const name = chain.graph.stateName(chain.label, givenName)
  const { counters } = chain.graph
  // The job may have declared them already, to read them.
  for (const id of [`${name}.late`, `${name}.future`]) if (!counters.has(id)) counters.set(id, new Counter())
  const assigned = chain.add({ kind: 'eventTime', settings, name })
  // Which session an item belongs to is not known before the shuffle.
  const isSession = 'gapMs' in settings.shape
  const state = { kind: isSession ? 'sessionWindows' : 'fixedWindows', name, settings, aggregate } as const
  return { assigned, results: assigned.shuffle(isSession ? GATHER : aggregate, { state }) }
}

function shapeOf({
  length,
  slide,
  gap,
}: {
  length?: string
  slide?: string
  gap?: string
}): EventTimeSettings['shape'] {
  if ((gap === undefined) === (length === undefined) || (gap !== undefined && slide !== undefined)) {
    throw invalidJob('Windows on event time need either length, with or without slide, or gap.')
  }
  if (gap !== undefined) return { gapMs: asDuration(gap, 'gap') }
  const [lengthMs, slideMs] = [asDuration(length, 'length'), asDuration(slide ?? length, 'slide')]
  if (slideMs <= lengthMs && lengthMs / slideMs <= MAX_WINDOWS_PER_ITEM) return { lengthMs, slideMs }
  throw invalidJob(`slide must be at most length, and at least a ${MAX_WINDOWS_PER_ITEM}th of it.`)
}

function followsShuffle(step: Step): boolean {
  const upstream = new Set([step])
  for (const { inputs } of upstream) for (const input of inputs) upstream.add(input)
  return [...upstream].some(({ kind }) => kind === 'shuffle')
}
