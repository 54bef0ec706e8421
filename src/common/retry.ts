import { isRetriable } from './errors.ts'
import { backoff, pause } from './time.ts'

interface RetryPolicy {
  /** Ends a wait, and makes the call throw the signal's reason in place of the next try. */
  signal?: AbortSignal
  /** Default: whether the error is a retriable `MillraceError`. */
  isTransient?(error: unknown): boolean
  /** Is told of each transient failure, and how many there have been. It throws to give up. */
  onFailure?(error: unknown, failures: number): void
  /** The wait before the next try. Default: 50 ms, doubling to 3 s. */
  delayMs?(failures: number): number
}

/** Calls `work` until it succeeds or fails with an error that is not transient. `work` gets the failures so far. */
export async function retry<Value>(
  work: (failures: number) => Value | Promise<Value>,
  policy: RetryPolicy = {},
): Promise<Value> {
  for (let failures = 0; ; ) {
    policy.signal?.throwIfAborted()
    try {
      return await work(failures)
    } catch (error) {
      if (!(policy.isTransient ?? isRetriable)(error)) throw error
      failures++
      policy.onFailure?.(error, failures)
      await pause(policy.delayMs?.(failures) ?? backoff(failures, 50, 3000), policy.signal)
    }
  }
}

/** Like `retry`, but returns false if `signal` aborts before `work` has succeeded. */
export async function retryUntilStopped(
  work: (failures: number) => unknown,
  policy: RetryPolicy & { signal: AbortSignal },
) {
  try {
    await retry(work, policy)
    return true
  } catch (error) {
    if (policy.signal.aborted && error === policy.signal.reason) return false
    throw error
  }
}
