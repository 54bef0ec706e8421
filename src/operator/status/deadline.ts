import { timestamp } from '../../common/time.ts'
import { milliseconds } from '../../spec/fields.ts'
import type { JobSpec } from '../../spec/schema.ts'
import type { JobStatus } from '../../spec/status.ts'
import { failed, type Verdict } from './verdict.ts'

const REASON = 'ProgressDeadlineExceeded'
/** A driver's report may be this old. */
const REPORT_MS = 10_000

interface Timed {
  verdict: Verdict
  waitingSince?: string
  /** When the deadline passes, if nothing changes. */
  dueAt?: number
}

/** Turns a wait that has lasted too long, or a batch that has, into Stalled. The job goes on trying. */
export function withDeadline(
  verdict: Verdict,
  since: string | undefined,
  job: { spec?: JobSpec } & Pick<JobStatus, 'progress' | 'restarts'>,
  now: number,
): Timed {
  const { progressDeadline = '10m', batchInterval = '1s' } = job.spec ?? {}
  const limitMs = milliseconds(progressDeadline)
  const { lastProgressTime, lag, batches } = job.progress ?? {}
  // A driver that dies in every batch is ready for a moment after each restart. That does not stop the clock.
  const unproven = verdict.phase === 'Running' && job.restarts?.count && batches === 0 && lag ? since : undefined
  if (verdict.phase === 'Running' && verdict.holds === 'Ready' && lastProgressTime && lag) {
    const dueAt = Date.parse(lastProgressTime) + limitMs + milliseconds(batchInterval) + REPORT_MS
    const message = `The job has records to read, and has finished no batch for ${progressDeadline}. Look for job code that does not return.`
    return now < dueAt ? { verdict, dueAt, waitingSince: unproven } : { verdict: failed(REASON, message) }
  }
  if (verdict.holds !== 'Reconciling' || verdict.reason === 'Suspending') return { verdict }
  const waitingSince = since ?? timestamp(now)
  const dueAt = Date.parse(waitingSince) + limitMs
  if (now < dueAt) return { verdict, waitingSince, dueAt }
  const message = `Not ready within ${progressDeadline}, and still trying. ${verdict.reason}: ${verdict.message}`
  const phase = verdict.phase === 'Running' ? 'Running' : 'Failed'
  return { verdict: { ...failed(REASON, message), phase }, waitingSince }
}
