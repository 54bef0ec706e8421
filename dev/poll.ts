import { setTimeout as sleep } from 'node:timers/promises'

export interface Patience {
  timeoutMs?: number
  intervalMs?: number
  /** What the error says was waited for. Default: the source of the check. */
  what?: string
}

/** Retries `check` until it returns something other than false or undefined without throwing. */
export async function eventually<Result>(
  check: () => Result | false | undefined | Promise<Result | false | undefined>,
  { timeoutMs = 60_000, intervalMs = 50, what = String(check) }: Patience = {},
): Promise<Result> {
  const deadline = Date.now() + timeoutMs
  for (;;) {
    let cause: unknown
    try {
      const result = await check()
      if (result !== false && result !== undefined) return result
    } catch (error) {
      cause = error
    }
    if (Date.now() > deadline) throw new Error(`Timed out waiting for ${what}`, { cause })
    await sleep(intervalMs)
  }
}
