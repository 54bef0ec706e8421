import { MillraceError } from '../../common/errors.ts'
import type { FailureCode } from '../../common/failure-codes.ts'
import { pause } from '../../common/time.ts'
import { duration } from '../../dashboard/format.ts'
import type { LiveJob } from '../../kubernetes/resources.ts'
import type { JobCondition } from '../../spec/status.ts'
import { ProgressBar } from '../progress-bar.ts'
import { print, printJson, say } from '../terminal.ts'
import type { ClusterFlags, Session } from './session.ts'

export interface WaitFlags extends ClusterFlags {
  wait: boolean
  timeout: number
}

const POLL_MS = 400
const NO_OPERATOR = 'No operator has acted on it. Check that one runs, and watches this namespace.'

/** The condition that holds, unless the operator has yet to see the latest spec. */
export function conditionOf({ metadata, status }: LiveJob): JobCondition | undefined {
  return status?.conditions?.find((each) => each.status === 'True' && each.observedGeneration === metadata.generation)
}

/** Tells of each step until a changed job is ready and `isDone`, and prints the outcome. Throws if the job stalls. */
export async function settle(
  session: Session,
  changed: LiveJob,
  flags: WaitFlags,
  isDone = (_job: LiveJob) => true,
): Promise<void> {
  const job = flags.wait ? await follow(session, changed, flags.timeout, isDone) : changed
  if (flags.output) printJson(job)
  else print(`${job.metadata.name}: ${flags.wait ? job.status?.phase : 'changed'}`)
}

async function follow(
  session: Session,
  changed: LiveJob,
  timeoutMs: number,
  isDone: (job: LiveJob) => boolean,
): Promise<LiveJob> {
  const { name } = changed.metadata
  using bar = new ProgressBar()
  let [job, told, since] = [changed, '', performance.now()]
  for (;;) {
    const condition = conditionOf(job)
    const news = condition ? `${condition.reason}: ${condition.message}` : NO_OPERATOR
    if (condition?.type === 'Stalled')
      throw new MillraceError(condition.reason as FailureCode, `${name} has stalled. ${news}`)
    if (condition?.type === 'Ready' && isDone(job)) return job
    if (condition && news !== told) say((told = news))
    if (condition?.type === 'Ready') {
      bar.show(job.status?.progress?.lag ?? 0)
      // A bounded job may take as long as it needs, while it is well.
      since = performance.now()
    }
    if (performance.now() - since > timeoutMs)
      throw new MillraceError(
        'TimedOut',
        `${name} is not ready after ${duration(timeoutMs)}, and the change stands. ${news}`,
      )
    await pause(POLL_MS)
    job = (await session.jobIfReachable(name)) ?? job
  }
}
