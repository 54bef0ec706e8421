// Windows are cut on a scale of their own, on which a zone's days and hours all have the same length.

import { invalidJob } from '../../../api/checks.ts'

export interface TimeScale {
  /** It never goes back. While a zone's clock repeats an hour, it stands still. */
  positionOf: (time: number) => number
  /** The first time at or past that position. */
  timeAt: (position: number) => number
}

export const UTC: TimeScale = { positionOf: (time) => time, timeAt: (position) => position }

const [HOUR, DAY] = [3_600_000, 86_400_000]
/** Dates end at 8.64e15. */
const LIMIT = 8e15
const MAX_DAYS = 4096

/** The zone's offsets around one day, which has at most one change near it. */
interface Change {
  at: number
  before: number
  after: number
}

export function scaleOf(timeZone: string, slideMs: number): TimeScale {
  if (HOUR % slideMs !== 0 && slideMs % HOUR !== 0)
    throw invalidJob('With timeZone, windows must start every whole number of hours, or at times that divide an hour.')
  const zoneOffsetAt = offsetsOf(timeZone)
  // Where windows start at least hourly, an hour that the clock repeats is simply two hours.
  const offsetAt = (time: number) =>
    slideMs <= HOUR ? ((zoneOffsetAt(time) % slideMs) + slideMs) % slideMs : zoneOffsetAt(time)
  const changes = new Map<number, Change>()
  const changeNear = (time: number): Change => {
    const day = Math.floor(Math.min(Math.max(time, -LIMIT), LIMIT) / DAY)
    if (changes.size === MAX_DAYS) changes.clear()
    if (!changes.has(day)) changes.set(day, changeBetween((day - 1) * DAY, (day + 2) * DAY, offsetAt))
    return changes.get(day)!
  }
  return {
    positionOf(time) {
      const { at, before, after } = changeNear(time)
      return time < at ? time + before : Math.max(time + after, at - 1 + before)
    },
    timeAt(position) {
      const { at, before, after } = changeNear(position)
      return position - before < at ? position - before : Math.max(position - after, at)
    },
  }
}

function changeBetween(from: number, until: number, offsetAt: (time: number) => number): Change {
  const [before, after] = [offsetAt(from), offsetAt(until)]
  let [low, high] = [from, until]
  while (before !== after && high - low > 1) {
    const middle = Math.floor(low + (high - low) / 2)
    if (offsetAt(middle) === before) low = middle
    else high = middle
  }
  return { at: high, before, after }
}

function offsetsOf(timeZone: string): (time: number) => number {
  let format: Intl.DateTimeFormat
  try {
    format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' })
  } catch {
    throw invalidJob(`timeZone must be a name such as 'Europe/Copenhagen', and "${timeZone}" is none.`)
  }
  return (time) => {
    const [, sign, hours = 0, minutes = 0, seconds = 0] = /GMT(?:([+-])(\d+):(\d+)(?::(\d+))?)?$/.exec(
      format.format(time),
    )!
    return (sign === '-' ? -1000 : 1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds))
  }
}
