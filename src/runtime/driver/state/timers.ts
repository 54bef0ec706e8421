// When stateful operators have work without input, as far as the checkpoint tells: by the watermark or by batch time.

import { isDue, isStateful, type Step } from '../../core/graph.ts'
import type { EventClockSpec } from '../../core/operator.ts'
import type { BatchPlan, Committed, OperatorPosition } from '../../core/plan.ts'
import { rangeKey } from '../../core/source.ts'
import type { Program } from '../../graph/program.ts'
import type { EventTimeSeen } from '../../rpc/messages.ts'

type Clock = Pick<OperatorPosition, 'watermark' | 'lateUntil' | 'clock'>
type Timing = Pick<BatchPlan, 'time' | 'sources'>

const most = (numbers: readonly number[]) => numbers.reduce((a, b) => Math.max(a, b), -Infinity)

/**
 * An operator's clock after the planned batch, given the times seen in it. The watermark is the least of its partitions'
 * latest times, leaving out idle ones. It depends only on the plan and the records, so a rerun finds the same.
 */
export function advanceWatermark(
  spec: EventClockSpec,
  before: OperatorPosition,
  { time, sources }: Timing,
  seen: readonly EventTimeSeen[],
): Clock {
  const { name, delayMs, latenessMs, idleAfterMs, advanceWhenIdle } = spec
  const { sources: feeding, partitions: shown } = before.clock!
  const fresh = Map.groupBy(
    seen.filter(({ clock }) => clock === name),
    ({ partition }) => partition,
  )
  const clocks = sources
    .filter((source) => feeding.includes(source.name))
    .flatMap(({ name: source, partitions }) =>
      partitions.map(({ topic, partition, isBehind }) => {
        const key = rangeKey({ source, topic, partition })
        const [lastSeenAt, known] = shown[key] ?? [time, null]
        const seenAt = fresh.has(key) ? time : lastSeenAt
        const latest = most([known ?? -Infinity, ...(fresh.get(key) ?? []).map((entry) => entry.latest)])
        return { key, seenAt, latest, isIdle: !isBehind && time - seenAt > idleAfterMs }
      }),
    )
  const active = clocks.filter(({ isIdle }) => !isIdle)
  const idleForMs = advanceWhenIdle ? time - most(clocks.map(({ seenAt }) => seenAt)) : 0
  const reached =
    active.length > 0
      ? -most(active.map(({ latest }) => -latest))
      : most(clocks.map(({ latest }) => latest)) + idleForMs
  const watermark = Number.isFinite(reached)
    ? Math.max(before.watermark ?? -Infinity, reached - delayMs)
    : before.watermark
  const partitions = clocks.map(({ key, seenAt, latest }): [string, [number, number | null]] => [
    key,
    [seenAt, latest === -Infinity ? null : latest],
  ])
  return {
    watermark,
    lateUntil: watermark === undefined ? undefined : Math.max(before.lateUntil ?? -Infinity, watermark - latenessMs),
    clock: { sources: feeding, partitions: Object.fromEntries(partitions) },
  }
}

function withTimers({ stateful }: Program, { state }: Committed) {
  return stateful.flatMap((step) => {
    const position = state?.operators.find(({ name }) => name === step.state.name)
    return position?.nextTimer === undefined ? [] : { step, position, nextTimer: position.nextTimer }
  })
}

/** The operators that have a timer which is due in a batch like this, even if it has no records. */
export function withDueTimers(program: Program, committed: Committed, batch: Timing): Step[] {
  return withTimers(program, committed).flatMap(({ step, position, nextTimer }) => {
    const { clock } = step.state
    const now =
      clock && position.clock ? (advanceWatermark(clock, position, batch, []).watermark ?? -Infinity) : batch.time
    return nextTimer <= now ? step : []
  })
}

export function willFire(program: Program, committed: Committed, plan: BatchPlan): boolean {
  return withDueTimers(program, committed, plan).some((step) => isDue(step, plan.time))
}

export function hasEventTimers(program: Program, committed: Committed): boolean {
  return withTimers(program, committed).some(({ step }) => step.state.clock)
}

/** The first slide after the last batch at which a window on batch time holds data; Infinity if there is none. */
export function nextSlideWithData(program: Program, committed: Committed): number {
  const slides = withTimers(program, committed).flatMap(({ step: { state, slideMs = 1 }, nextTimer }) =>
    state.windowMs === undefined ? [] : Math.ceil(Math.max(nextTimer, committed.batch.time + 1) / slideMs) * slideMs,
  )
  return Math.min(...slides)
}

/**
 * How long a record can stay in the job's windows. Catching up ends there, because a window over something that
 * always has an item, such as count(), holds data at every slide for ever.
 */
export function windowReachMs({ graph, stateful }: Program): number {
  if (stateful.length === 0) return 0
  const reach = new Map<Step, number>()
  for (const step of graph.steps) {
    const own = isStateful(step) && step.state.windowMs !== undefined ? step.state.windowMs + step.slideMs! : 0
    reach.set(step, own + Math.max(0, ...step.inputs.map((input) => reach.get(input)!)))
  }
  return Math.max(...reach.values())
}
