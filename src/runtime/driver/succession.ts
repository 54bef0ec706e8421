import { isRetriable } from '../../common/errors.ts'
import { retryUntilStopped } from '../../common/retry.ts'
import { backoff } from '../../common/time.ts'
import type { Tenure } from '../checkpoint/checkpointer.ts'

/** How a job passes from one driver to the next, where several may be running. A local run has none. */
export interface Succession extends Tenure {
  /** Whether this driver's revision is the job's, as last seen. Its readiness makes Kubernetes stop the driver before. */
  readonly isReady: boolean
  /** Whether another version runs, which this one is to take over from. */
  isStandby(): Promise<boolean>
}

/** How long a new version may fail to reach what it needs before it gives up, and so says why. */
const REHEARSAL_MS = 15_000

/** Has a standby try `reads`, so that a version with a wrong address or login fails while the old one still runs. */
export async function rehearse(succession: Succession, reads: () => Promise<unknown>, stop: AbortSignal) {
  const giveUpAt = performance.now() + REHEARSAL_MS
  // Claiming reports an API server that does not answer, and waits for it.
  const isStandby = () => succession.isStandby().catch(() => false)
  await retryUntilStopped(async () => (await isStandby()) && reads(), {
    signal: stop,
    isTransient: (error) => isRetriable(error) && performance.now() <= giveUpAt,
    delayMs: (failures) => backoff(failures, 100, 2000),
  })
}
