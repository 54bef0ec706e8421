import type { JobStatus } from '../../spec/status.ts'
import type { JobPod } from './pods.ts'

type Restarts = JobStatus['restarts']

/** A driver that has run this long starts with a clean record, as with the kubelet's back-off. */
export const STABLE_MS = 600_000

/** Counts the failures of the driver's container across its pods. An eviction only brings a new pod, with none. */
export function countRestarts(before: Restarts, driver: JobPod | undefined, now: number): Restarts {
  if (driver === undefined) return before
  const { metadata, ends, hasFailed, runningSince = now } = driver
  const known = before?.pod === metadata.name ? before.ofPod : 0
  const added = hasFailed ? Math.max(ends - known, 0) : 0
  const count = now - runningSince >= STABLE_MS ? 0 : (before?.count ?? 0) + added
  return count + ends === 0 ? undefined : { count, pod: metadata.name, ofPod: Math.max(ends, known) }
}

/** Sets the count to zero. The pod's own count is kept, so that its earlier failures are not counted again. */
export function forgiven(restarts: Restarts): Restarts {
  return restarts && { ...restarts, count: 0 }
}

export function isOverLimit(restarts: Restarts, backoffLimit = Infinity): boolean {
  return (restarts?.count ?? 0) > backoffLimit
}
