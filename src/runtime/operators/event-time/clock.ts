// Where items get their event time.

import { asDuration, type Fn, invalidJob, kindOf, wrongResult } from '../../../api/checks.ts'
import type { ClockSpec } from '../../core/event-time.ts'
import { type Chain, upstreamOf } from '../../core/graph.ts'
import type { Operator, OperatorContext } from '../../core/operator.ts'

export interface ClockOptions {
  /** How far out of order a partition may be. The watermark trails by this. Default: 0s. */
  delay?: string
  /** A partition that has had no item for this long, and has nothing more, stops holding the watermark back. Default: 1m. */
  idleAfter?: string
  /** Lets the watermark follow the clock while every partition is idle. Default: false. */
  advanceWhenIdle?: boolean
  /** An item further ahead of the clock than this is set aside, and does not move the watermark. Default: 10m. */
  maxAhead?: string
  /** A partition that is further than this ahead of one with a backlog waits for it. Default: 10m. */
  maxDrift?: string
}

export const CLOCK_OPTIONS = ['delay', 'idleAfter', 'advanceWhenIdle', 'maxAhead', 'maxDrift'] as const

/** Times are taken to be in another unit if that puts them after September 2001, and not after the present. */
const PLAUSIBLE_FROM = 1e12
const UNITS = [
  ['seconds', 1e3, 'Multiply them by 1000'],
  ['microseconds', 1e-3, 'Divide them by 1000'],
  ['nanoseconds', 1e-6, 'Divide them by a million'],
] as const

export function withEventTime(chain: Chain, time: unknown, options: ClockOptions): Chain {
  const { clock, open } = clockOf(chain, time, chain.options(options, CLOCK_OPTIONS))
  const operatorOf = (context: OperatorContext): Operator => {
    const { stamp, noteTime, stampPlace } = context
    const timeOf = open(context)
    const stampItem = (item: unknown) => {
      noteTime((stamp.time = Math.floor(timeOf(item))))
      stampPlace()
      return item
    }
    if (!upstreamOf(chain.step).some(({ time }) => time.parents)) return { transform: stampItem }
    // The branches beside this one still need the time that the item had.
    const { emit } = context
    return {
      push(item) {
        const before = stamp.time
        emit(stampItem(item))
        stamp.time = before
      },
    }
  }
  return chain.add({ role: 'operator', clock, needsOrigin: true, open: operatorOf })
}

/** Checks the options. What `open` returns gives an item's time, or Infinity if that is too far ahead. */
export function clockOf(chain: Chain, given: unknown, options: ClockOptions) {
  const { delay = '0s', idleAfter = '1m', maxAhead = '10m', maxDrift = '10m' } = options
  const { label, graph } = chain
  const shuffle = upstreamOf(chain.step).find(({ role }) => role === 'keyed')
  if (shuffle)
    throw invalidJob(
      `${label}() needs to know each item's Kafka partition, so it cannot follow a shuffle such as ${shuffle.label}(). Call withEventTime() before that. The time then travels with each item, and a window needs no option time.`,
    )
  const time = chain.fn(given)
  const clock: ClockSpec = {
    delayMs: asDuration(delay, 'delay', 0),
    idleAfterMs: asDuration(idleAfter, 'idleAfter', 0),
    advanceWhenIdle: options.advanceWhenIdle === true,
    maxDriftMs: asDuration(maxDrift, 'maxDrift', 0),
    sparesSharedSources: false,
  }
  // A batch may start up to an interval after its time.
  const aheadMs = graph.intervalMs + asDuration(maxAhead, 'maxAhead', 0)
  return {
    clock,
    open: (context: OperatorContext) => timeReader(time, context.attempt.clockTime + aheadMs, label, context),
  }
}

function timeReader(fn: Fn, horizon: number, label: string, { warn }: OperatorContext): (item: unknown) => number {
  let hasWarned = false
  const checkUnit = (time: number) => {
    const unit = UNITS.find(([, factor]) => time * factor >= PLAUSIBLE_FROM && time * factor <= horizon)
    if (unit === undefined) return
    hasWarned = true
    const effect = time > horizon ? 'are set aside as too far ahead' : 'fall in 1970'
    warn(`${label}() gets times that look like ${unit[0]}, and needs milliseconds, so its items ${effect}. ${unit[2]}.`)
  }
  return (item) => {
    const time = asTime(fn(item), 'time must return')
    if (!hasWarned && (time < PLAUSIBLE_FROM ? time >= PLAUSIBLE_FROM / 1e3 : time > horizon)) checkUnit(time)
    if (time === -1)
      throw wrongResult(
        'time returned -1, which is the timestamp of a record that has none. Take the time from its value.',
      )
    return time > horizon ? Infinity : time
  }
}

/** `demand` is the start of the error's sentence. */
export function asTime(time: unknown, demand: string): number {
  const ms = time instanceof Date ? time.getTime() : time
  if (typeof ms === 'number' && Number.isFinite(ms)) return ms
  const [verb, found] = [demand.endsWith('return') ? 'returned' : 'got', typeof ms === 'number' ? ms : kindOf(ms)]
  const advice =
    typeof ms === 'bigint'
      ? 'Convert it with Number()'
      : typeof ms === 'string'
        ? 'Convert it with new Date()'
        : 'Filter such items out first'
  throw wrongResult(`${demand} a Date or milliseconds since 1970, but ${verb} ${found}. ${advice}.`)
}

/** Whether the chain's items have event time. It throws if they had one which is gone, or which cannot be relied on. */
export function hasEventTime(chain: Chain, what = 'its stream', otherWay = ''): boolean {
  const { parents, lostAt } = chain.step.time
  const refiring = parents?.find((step) => step.role === 'keyed' && step.state!.eventTime!.latenessMs > 0)
  if (refiring)
    throw invalidJob(
      `${chain.label}() cannot follow a window that has lateness, since such a window fires again and would count twice. Raise the delay instead.`,
    )
  if (lostAt === undefined) return parents !== undefined
  const cause =
    'takesSide' in lostAt
      ? 'late() gives items without it'
      : lostAt.label === 'union'
        ? 'union() has mixed it with a stream that has none'
        : `${lostAt.label}() has dropped it`
  throw invalidJob(
    `${chain.label}() needs the event time of ${what}, but ${cause}. Use steps before it that keep the time${otherWay}.`,
  )
}

export function needEventTime(chain: Chain, what = 'its stream'): void {
  if (!hasEventTime(chain, what))
    throw invalidJob(`${chain.label}() needs event time, and ${what} has none. Call withEventTime() on it first.`)
}
