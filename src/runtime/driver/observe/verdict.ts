import { compact, counted, duration } from '../../../dashboard/format.ts'
import type { BatchDetail, Verdict } from '../../../dashboard/model.ts'
import type { JobProgress } from '../../../spec/status.ts'

export interface Backlog {
  time: number
  /** What a batch has left unread. */
  offsets: number
}

export interface Evidence {
  progress: JobProgress
  intervalMs: number
  /** After each recent batch, the oldest first. */
  backlogs: readonly Backlog[]
  running: { detail: BatchDetail; forMs: number } | undefined
}

const MIN_STUCK_MS = 30_000
/** Less than this says nothing about a trend. */
const MIN_TREND_MS = 2000
/** Below this load, a job that is behind is being held back. */
const BUSY_PERCENT = 60

const AT_REST: Partial<Record<JobProgress['state'], [title: string, detail: string]>> = {
  Starting: ['Starting', 'Waiting for the checkpoint, the brokers and the executors.'],
  Stopping: ['Stopping', 'Finishing the batch.'],
  Stopped: ['Stopped', 'All that has run is committed.'],
  Completed: ['Completed', 'Every source has reached its end.'],
}

/** Whether the job keeps up, and if not, why. */
export function verdictOf({ progress, intervalMs, backlogs, running }: Evidence): Verdict {
  const { state, reason, message = '', rate, load } = progress
  if (state === 'Failed') return { level: 'stuck', title: 'Failed', detail: message }
  if (reason === 'NoExecutors' && progress.idleSince)
    return { level: 'neutral', title: 'Idle', detail: 'No executors, and nothing to read.' }
  if (state === 'Blocked') return { level: 'stuck', title: 'Stuck', detail: message }
  if (running && running.forMs > Math.max(MIN_STUCK_MS, 3 * intervalMs)) {
    const output = running.detail.outputs.find((each) => each.state === 'running')
    const where = output ? `, in ${output.name}` : ''
    return {
      level: 'stuck',
      title: 'Stuck',
      detail: `Batch ${running.detail.id} has been running for ${duration(running.forMs)}${where}.`,
    }
  }
  const [title, detail] = AT_REST[state] ?? []
  if (title && detail) return { level: 'neutral', title, detail }
  if ((backlogs.at(-1)?.offsets ?? 0) > (rate * intervalMs) / 1000) return behind(progress, backlogs)
  const pace =
    rate === 0
      ? 'There are no new records.'
      : `${compact(rate)} records a second, in ${load < 1 ? 'under 1' : load}% of the time.`
  return { level: 'well', title: 'Keeping up', detail: `${pace} ${message}`.trim() }
}

function behind({ load, message }: JobProgress, backlogs: readonly Backlog[]): Verdict {
  const last = backlogs.at(-1)!
  // A burst must not count against the catching up that follows it.
  const peak = backlogs.reduce((most, each) => (each.offsets > most.offsets ? each : most))
  const first = last.time - peak.time >= MIN_TREND_MS ? peak : backlogs[0]!
  const gainPerMs = (first.offsets - last.offsets) / (last.time - first.time)
  const cause =
    message ??
    (load < BUSY_PERCENT
      ? 'There is time to spare, so a rate limit holds it back: see maxRatePerPartition and backpressure.'
      : 'Batches take all the time there is: add executors, or speed up the slowest stage.')
  const detail = `${counted(last.offsets, 'record')} to go. ${cause}`
  if (last.time - first.time < MIN_TREND_MS) return { level: 'behind', title: 'Behind', detail }
  if (gainPerMs <= 0) return { level: 'behind', title: 'Behind, and not catching up', detail }
  const ms = Math.max(last.offsets / gainPerMs, 1000)
  return {
    level: 'behind',
    title: `Behind, catching up in about ${duration(ms)}`,
    detail,
    catchUpSeconds: Math.round(ms / 1000),
  }
}
