import { pause } from '../../../common/time.ts'
import type { KubeClient } from '../../../kubernetes/client.ts'
import { JOBS, type LiveJob, type ObjectName } from '../../../kubernetes/resources.ts'

const POLL_MS = 2000

/** Follows `spec.savepoints.token` until `stop`. The driver may read only the job's status, which comes with the spec. */
export function followSavepointToken(client: KubeClient, job: ObjectName, stop: AbortSignal): () => string | undefined {
  let token: string | undefined
  const follow = async () => {
    for (; !stop.aborted; await pause(POLL_MS, stop)) {
      // A failure is ignored here, since `JobStatusReporter` already logs an API server that does not answer.
      const live = await client.get<LiveJob>(JOBS, job, 'status').catch(() => undefined)
      if (live) token = live.spec?.savepoints?.token?.trim()
    }
  }
  void follow()
  return () => token
}
