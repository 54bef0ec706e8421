// The input of the stateful workloads, and a plain computation of what each must make of it.
import type { Client } from '../../dev/kafka/client.ts'
import { BATCH_WINDOW, digestOf, SESSION_GAP_MS, SLIDING, type StatefulWorkload } from '../jobs/events.ts'
import { sum } from '../processes.ts'

interface Event {
  user: number
  time: number
}

export const PARTITIONS = 4
const USERS = 100_000
const FIRST_TIME = 1_700_000_000_000
const HOUR_MS = 3_600_000
const CHUNK = 10_000

/** In order of time. Each partition's last event is an hour late, which closes every window but its own. */
export function eventsOf(count: number): Event[] {
  return Array.from({ length: count }, (_, index) => ({
    user: digestOf(index, index >> 3, 0) % USERS,
    time: FIRST_TIME + 2 * index + (index < count - PARTITIONS ? 0 : HOUR_MS),
  }))
}

export async function loadEvents(client: Client, topic: string, events: Event[]) {
  await client.createTopic({ topic, partitions: PARTITIONS })
  for (let from = 0; from < events.length; from += CHUNK) {
    const messages = events.slice(from, from + CHUNK).map(({ user, time }) => ({ key: `${user}`, value: `${time}` }))
    await client.send(topic, messages, { partitions: PARTITIONS })
  }
}

function timesByKey(events: Event[], keys: number): [key: number, times: number[]][] {
  const groups = Map.groupBy(events, ({ user }) => user % keys)
  return Array.from(groups, ([key, group]) => [key, group.map(({ time }) => time)])
}

/** `starts` has the start of a window once for each of the key's events in that window. */
function digestOfWindows(key: number, starts: number[]): number {
  const windows = Map.groupBy(starts, (start) => start)
  return sum(Array.from(windows, ([start, { length }]) => digestOf(key, start, length)))
}

function slidingStarts(time: number): number[] {
  const { lengthMs, slideMs } = SLIDING
  return Array.from({ length: lengthMs / slideMs }, (_, back) => time - (time % slideMs) - back * slideMs)
}

function sessionStarts(times: number[]): number[] {
  let start = 0
  return times.map((time, index) => (time - (times[index - 1] ?? -Infinity) > SESSION_GAP_MS ? (start = time) : start))
}

const inClosedWindows = (events: Event[]) => events.slice(0, -PARTITIONS)

/** Each gives numbers whose sum is the digest that bench/jobs/stateful.ts must print. */
export const MODELS: Record<StatefulWorkload, (events: Event[]) => number[]> = {
  mapWithState: (events) =>
    timesByKey(events, USERS).flatMap(([user, times]) => times.map((_, index) => digestOf(user, index + 1))),
  sliding: (events) =>
    timesByKey(inClosedWindows(events), SLIDING.keys).map(([key, times]) =>
      digestOfWindows(key, times.flatMap(slidingStarts)),
    ),
  sessions: (events) =>
    timesByKey(inClosedWindows(events), USERS).map(([user, times]) => digestOfWindows(user, sessionStarts(times))),
  reduceByKeyAndWindow: (events) =>
    events.map(({ user }) => (digestOf(user % BATCH_WINDOW.keys) * BATCH_WINDOW.lengthMs) / BATCH_WINDOW.slideMs),
}
