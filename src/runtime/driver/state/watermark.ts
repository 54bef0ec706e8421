import type { EventTimeSettings } from '../../../api/graph.ts'
import { partitionKey } from '../../../kafka/partitions.ts'
import type { JobPosition } from '../../checkpoint/record.ts'
import type { OperatorPosition } from '../../checkpoint/state-record.ts'
import type { Program, StatefulStep } from '../../job/program.ts'
import type { EventTimeSeen } from '../../rpc/messages.ts'

export type EventClock = Pick<OperatorPosition, 'watermark' | 'closedUntil' | 'partitions'>

export function eventTimeOf({ state }: StatefulStep): EventTimeSettings | undefined {
  return 'settings' in state ? state.settings : undefined
}

/**
 * An operator's clock after the planned batch, given the times seen in it. The watermark is the least of its partitions'
 * latest times, leaving out idle ones. It depends only on the plan and the records, so a rerun finds the same.
 */
export function advanceClock(
  program: Program,
  step: StatefulStep,
  { sources, plan, state }: JobPosition,
  seen: readonly EventTimeSeen[],
): EventClock {
  const { delayMs, latenessMs, idleAfterMs, advanceWhenIdle } = eventTimeOf(step)!
  const time = plan!.time
  const before = state!.operators.find(({ name }) => name === step.state.name)!
  const fresh = Map.groupBy(
    seen.filter(({ operator }) => operator === before.name),
    ({ partition }) => partition,
  )
  const feeding = program.roots.get(step.inputs[0]!)!.flatMap((root) => (root.kind === 'source' ? root.source : []))
  const clocks = sources
    .filter(({ name }) => feeding.includes(name))
    .flatMap(({ name, partitions }) =>
      partitions.map((position) => {
        const key = `${name}/${partitionKey(position)}`
        const [lastSeenAt, known] = before.partitions?.[key] ?? [time, null]
        const seenAt = fresh.has(key) ? time : lastSeenAt
        const latest = most([known ?? -Infinity, ...(fresh.get(key) ?? []).map((entry) => entry.latest)])
        return { key, seenAt, latest, isIdle: !position.isBehind && time - seenAt > idleAfterMs }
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
  return {
    watermark,
    closedUntil:
      watermark === undefined ? undefined : Math.max(before.closedUntil ?? -Infinity, watermark - latenessMs),
    partitions: Object.fromEntries(
      clocks.map(({ key, seenAt, latest }) => [key, [seenAt, latest === -Infinity ? null : latest]]),
    ),
  }
}

const most = (numbers: readonly number[]) => numbers.reduce((a, b) => Math.max(a, b), -Infinity)
