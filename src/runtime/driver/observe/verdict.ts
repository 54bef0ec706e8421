import { compact, counted, duration, partitionName, percent, stepName, WAITS } from '../../../dashboard/format.ts'
import type { Cause, StageNode, Verdict, Wait, WatermarkRow } from '../../../dashboard/model.ts'
import type { JobProgress } from '../../../spec/status.ts'
import type { Limit } from '../rate/planner.ts'
import { type Backlog, type ByPartition, lagIn } from './backlog.ts'

interface Evidence {
  now: number
  progress: Pick<JobProgress, 'state' | 'reason' | 'message' | 'rate' | 'load' | 'idleSince'>
  intervalMs: number
  backlog: Backlog
  /** How far the last batch has come. */
  offsets: ByPartition
  /** What kept the last plan from taking all there was. */
  limit: Limit | undefined
  graph: readonly StageNode[]
  waits: Partial<Record<Wait, number>>
  /** `isWorking` says that a core has got further since the last look. */
  running?: { id: number; forMs: number; output?: string; isWorking: boolean }
  /** Of the recent records, from 0 to 1. */
  badShare?: number
  watermarks?: readonly WatermarkRow[]
}

const MIN_STUCK_MS = 30_000
/** With this share of the recent records set aside, a job is not well. */
const MANY_BAD = 0.1
const SKEWED = 1.5
/** Below this load, backpressure is still finding its rate, and the work is not what holds the job back. */
const BUSY_PERCENT = 50

const AT_REST: Partial<Record<JobProgress['state'], [title: string, detail: string]>> = {
  Starting: ['Starting', 'Waiting for the checkpoint, the brokers and the executors.'],
  Stopping: ['Stopping', 'Finishing the batch.'],
  Stopped: ['Stopped', 'All that has run is committed.'],
  Completed: ['Completed', 'Every source has reached its end.'],
}

const sentences = (...all: (string | undefined)[]) => all.filter(Boolean).join(' ')

/** Whether the job keeps up, and if not, why. */
export function verdictOf(evidence: Evidence): Verdict {
  const { progress, intervalMs, running } = evidence
  const { state, reason, message = '' } = progress
  if (state === 'Failed') return { level: 'stuck', title: 'Failed', detail: message }
  if (reason === 'NoExecutors' && progress.idleSince)
    return { level: 'neutral', title: 'Idle', detail: 'No executors, and nothing to read.' }
  if (state === 'Blocked') return { level: 'stuck', title: 'Stuck', detail: message }
  if (running && !running.isWorking && running.forMs > Math.max(MIN_STUCK_MS, 3 * intervalMs)) {
    const { text, cause } = workOf(evidence)
    const where = running.output ? `, in ${running.output}` : ''
    const detail = `Batch ${running.id} has been running for ${duration(running.forMs)}${where}, and gets no further.`
    return { level: 'stuck', title: 'Stuck', detail: sentences(detail, running.output ? undefined : text), cause }
  }
  const [title, detail] = AT_REST[state] ?? []
  if (title && detail) return { level: 'neutral', title, detail }
  const flaw = flawOf(evidence)
  if (isBehind(evidence)) return behind(evidence, flaw?.detail)
  return flaw ? { level: 'degraded', ...flaw } : well(evidence)
}

/** A record may wait one interval for its batch, and that may take another. */
function isBehind({ now, intervalMs, backlog, offsets, limit }: Evidence): boolean {
  return (limit !== undefined && limit.left > limit.taken) || backlog.owesSince(now - 2 * intervalMs - 1000, offsets)
}

function well({ progress: { rate, load, message }, backlog, offsets }: Evidence): Verdict {
  const waiting = backlog.latest ? lagIn({ ends: backlog.latest.ends, offsets }) : 0
  const busy = `${compact(rate)} records a second, in ${load < 1 ? 'under 1' : load}% of the time.`
  const idle =
    waiting > 0
      ? `${counted(waiting, 'record')} ${waiting === 1 ? 'has' : 'have'} just come.`
      : 'There are no new records.'
  return { level: 'well', title: 'Keeping up', detail: sentences(rate > 0 ? busy : idle, message) }
}

/** What is wrong with a job even if it keeps up. */
function flawOf({
  backlog,
  offsets,
  badShare = 0,
  watermarks = [],
  progress,
}: Evidence): Omit<Verdict, 'level'> | undefined {
  const unknown = offsets
    .keys()
    .filter((key) => backlog.latest?.ends.has(key) === false)
    .toArray().length
  if (unknown > 0)
    return {
      title: 'Lag unknown',
      detail: sentences(`Kafka does not answer for ${counted(unknown, 'partition')}.`, progress.message),
    }
  if (badShare >= MANY_BAD)
    return {
      title: 'Setting records aside',
      detail: `${percent(badShare)} of the recent records are bad, and are left out.`,
    }
  const still = watermarks.find(({ stillForMs }) => stillForMs !== undefined)
  if (still === undefined) return undefined
  const holder = still.heldBy && `It waits for ${partitionName(still.heldBy)}.`
  return {
    title: 'Event time stands still',
    detail: sentences(
      `Records have come for ${duration(still.stillForMs!)} without moving the watermark of ${still.operator}.`,
      holder,
    ),
    cause: still.heldBy === undefined ? undefined : { kind: 'partition', name: still.heldBy },
  }
}

function behind(evidence: Evidence, flaw: string | undefined): Verdict {
  const { now, backlog, offsets, limit, progress } = evidence
  const { text, cause } = limitOf(evidence) ?? workOf(evidence)
  const lag = lagIn({ ends: backlog.latest!.ends, offsets })
  const detail = sentences(`${counted(lag, 'record')} to go.`, text, flaw ?? progress.message)
  const trend = backlog.trend(now, limit?.kind === 'maxRate' ? limit.partitions : [])
  const verdict = { level: 'behind', detail, cause } as const
  if (trend === undefined) return { ...verdict, title: 'Behind' }
  const { catchUpSeconds } = trend
  if (catchUpSeconds === undefined) return { ...verdict, title: 'Behind, and not catching up' }
  const title = `Behind, catching up in about ${duration(1000 * catchUpSeconds)}`
  return { ...verdict, title, catchUpSeconds: Math.round(catchUpSeconds) }
}

interface Explained {
  text?: string
  cause?: Cause
}

function limitOf({ limit, progress, backlog, offsets }: Evidence): Explained | undefined {
  if (limit?.kind === 'maxRate') {
    const lagOf = (key: string) => lagIn({ ends: backlog.latest!.ends, offsets }, [key])
    const worst = limit.partitions.reduce((a, b) => (lagOf(b) > lagOf(a) ? b : a))
    const text = `maxRatePerPartition holds it back, most of all on ${partitionName(worst)}. More executors would not help.`
    return { text, cause: { kind: 'limit', name: 'maxRatePerPartition' } }
  }
  if (limit?.kind === 'bytes' && progress.load < BUSY_PERCENT) {
    const text = 'Batches are as large as backpressure.maxBytesPerCore allows, with time to spare.'
    return { text, cause: { kind: 'limit', name: 'maxBytesPerCore' } }
  }
  if (limit?.kind !== 'initialRate') return undefined
  return { text: 'Backpressure has not measured the job yet.', cause: { kind: 'limit', name: 'initialRate' } }
}

/** Names what takes the largest share of the time. */
function workOf({ graph, waits }: Evidence): Explained {
  const steps = graph.flatMap((stage) => stage.steps.map((step) => ({ stage, step, share: step.share ?? 0 })))
  const top = steps.reduce((a, b) => (b.share > a.share ? b : a), steps[0]!) as (typeof steps)[number] | undefined
  const [wait, waitShare = 0] = Object.entries(waits).sort((a, b) => b[1] - a[1])[0] ?? []
  if (waitShare > (top?.share ?? 0))
    return {
      text: `${percent(waitShare)} of the time goes to ${WAITS[wait as Wait]}.`,
      cause: { kind: 'wait', name: wait! },
    }
  if (!top?.share) return {}
  const { step, share, stage } = top
  const text = `${percent(share)} of the time goes to ${stepName(step)}${step.place ? ` at ${step.place}` : ''}.`
  const { skew = 1, hotPartition: hot } = stage
  const cause: Cause = { kind: 'operator', name: stepName(step), place: step.place }
  if (skew < SKEWED) return { text, cause }
  const uneven = `Its slowest task takes ${Number(skew.toFixed(1))} times the mean`
  if (hot === undefined) return { text: `${text} ${uneven}, so a few keys have most of the items.`, cause }
  return {
    text: `${text} ${uneven}, and ${partitionName(hot.key)} has ${percent(hot.share)} of the records. See splitPartitions.`,
    cause: { kind: 'partition', name: hot.key },
  }
}
