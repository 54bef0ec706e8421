// When stateful operators have work without input, as far as the checkpoint tells: by the watermark or by batch time.

import { isDue, isStateful, type Step } from '../../core/graph.ts'
import type { BatchPlan, Committed } from '../../core/plan.ts'
import type { Program } from '../../graph/program.ts'
import { type Timing, Watermarks } from './watermarks.ts'

function withTimers({ stateful }: Program, { state }: Committed) {
  return stateful.flatMap((step) => {
    const position = state?.operators.find(({ name }) => name === step.state.name)
    return position?.nextTimer === undefined ? [] : { step, nextTimer: position.nextTimer }
  })
}

/** The operators that have a timer which is due in a batch like this, even if it has no records. */
function withDueTimers(program: Program, committed: Committed, batch: Timing): Step[] {
  const watermarks = new Watermarks(program, committed.state, batch)
  return withTimers(program, committed).flatMap(({ step, nextTimer }) =>
    nextTimer <= (step.state.eventTime ? (watermarks.of(step) ?? -Infinity) : batch.time) ? step : [],
  )
}

/** Whether a batch at that time would have something to do without records. */
export function hasTimerBy(program: Program, committed: Committed, time: number): boolean {
  return withDueTimers(program, committed, { time, sources: committed.sources }).length > 0
}

export function willFire(program: Program, committed: Committed, plan: BatchPlan): boolean {
  return withDueTimers(program, committed, plan).some((step) => isDue(step, plan.time))
}

/** Whether a bounded job needs a last batch. */
export function holdsResults({ state }: Committed): boolean {
  return state?.operators.some(({ hold }) => hold !== undefined) ?? false
}

/** Whether the next batch will bring an operator on event time to a newer layout. */
export function isUpgradeDue({ stateful }: Program, { state }: Committed): boolean {
  const isOld = ({ name, layout }: { name: string; layout: number }) =>
    stateful.some(({ state: spec }) => spec.eventTime && spec.name === name && (spec.layout ?? 1) > layout)
  return state?.operators.some(isOld) ?? false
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
