import type { Step } from '../../../api/graph.ts'
import type { JobPosition } from '../../checkpoint/record.ts'
import { isDue, type Program, type StatefulStep } from '../../job/program.ts'
import { advanceClock, eventTimeOf } from './watermark.ts'

/** The operators that have a timer, each with it. */
function waiting({ stateful }: Program, { state }: JobPosition): [StatefulStep, number][] {
  return stateful.flatMap((step): [StatefulStep, number][] => {
    const wakeAt = state?.operators.find(({ name }) => name === step.state.name)?.wakeAt
    return wakeAt === undefined ? [] : [[step, wakeAt]]
  })
}

/** Whether a window or a timeout will fire in the planned batch even if it has no records. */
export function willFire(program: Program, planned: JobPosition): boolean {
  return ripe(program, planned).some((step) => isDue(step, planned.plan!.time))
}

/** Whether one will fire at its next slide, which takes an executor. */
export function hasRipeTimer(program: Program, position: JobPosition, time: number): boolean {
  return ripe(program, { ...position, plan: { id: 0, time, attempt: 0, codeHash: '' } }).length > 0
}

function ripe(program: Program, planned: JobPosition): StatefulStep[] {
  const { time } = planned.plan!
  return waiting(program, planned).flatMap(([step, wakeAt]) => {
    const now = eventTimeOf(step) ? (advanceClock(program, step, planned, []).watermark ?? -Infinity) : time
    return wakeAt <= now ? step : []
  })
}

export function hasOpenEventWindows(program: Program, position: JobPosition): boolean {
  return waiting(program, position).some(([step]) => eventTimeOf(step))
}

/** The first slide after the last batch at which a window on batch time holds data; Infinity if there is none. */
export function nextSlideWithData(program: Program, position: JobPosition): number {
  const slides = waiting(program, position).flatMap(([{ state, slideMs = 1 }, wakeAt]) =>
    'lengthMs' in state ? Math.ceil(Math.max(wakeAt, position.batch.time + 1) / slideMs) * slideMs : [],
  )
  return Math.min(...slides)
}

/**
 * How long a record can stay in the job's windows. Catching up ends there, because a window over something that
 * always has an item, such as count(), holds data at every slide for ever.
 */
export function windowReachMs({ graph }: Program): number {
  const reach = new Map<Step, number>()
  for (const step of graph.steps) {
    const own =
      step.kind === 'shuffle' && step.state && 'lengthMs' in step.state ? step.state.lengthMs + step.slideMs! : 0
    reach.set(step, own + Math.max(0, ...step.inputs.map((input) => reach.get(input)!)))
  }
  return Math.max(...reach.values())
}
