import type { Task } from '../../../api/batch.ts'
import { kindOf, wrongResult } from '../../../api/checks.ts'
import type { Graph, Step } from '../../../api/graph.ts'
import { partitionKey } from '../../../kafka/partitions.ts'
import { StepError } from '../../job/user-error.ts'
import type { EventTimeSeen, Run } from '../../rpc/messages.ts'
import type { Push, Sink } from './sink.ts'

/** Keys each item by its windows, sets aside those that fit none, and notes each partition's latest time. */
export class WindowAssigner implements Sink {
  readonly seen: EventTimeSeen[] = []
  readonly push: Push
  readonly #name: string
  #latest = -Infinity

  constructor(step: Step<'eventTime'>, { counters, intervalMs }: Graph, run: Run, ports: { next: Push; aside: Push }) {
    const { name, settings } = step
    const { next, aside } = ports
    const { shape } = settings
    // Lateness is judged by the watermark before the batch, so it does not depend on the order of reading.
    const closedUntil = run.closedUntil.find(([operator]) => operator === name)?.[1] ?? -Infinity
    // A batch may start up to an interval after its time.
    const horizon = run.clockTime + intervalMs + settings.maxAheadMs
    const setAside = (reason: string, item: unknown) => {
      counters.get(`${name}.${reason}`)?.add()
      aside(item)
    }
    const assign = (item: unknown) => {
      const time = asTime(settings.time(item))
      if (time > horizon) return setAside('future', item)
      if (time > this.#latest) this.#latest = time
      if ('gapMs' in shape)
        return time + shape.gapMs > closedUntil ? next([settings.key(item), [time, item]]) : setAside('late', item)
      const last = Math.floor(time / shape.slideMs) * shape.slideMs
      if (last + shape.lengthMs <= closedUntil) return setAside('late', item)
      const key = settings.key(item)
      for (let start = last; start + shape.lengthMs > Math.max(time, closedUntil); start -= shape.slideMs)
        next([[key, start], item])
    }
    this.#name = name
    this.push = (item) => {
      try {
        assign(item)
      } catch (error) {
        throw StepError.of(step, error)
      }
    }
  }

  endPartition({ offsetRange, blockRanges = [] }: Task): void {
    const ranges = this.#latest === -Infinity ? [] : offsetRange ? [offsetRange] : blockRanges
    for (const range of ranges)
      this.seen.push({
        operator: this.#name,
        partition: `${range.source}/${partitionKey(range)}`,
        latest: this.#latest,
      })
    this.#latest = -Infinity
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
