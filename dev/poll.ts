import { setTimeout as sleep } from 'node:timers/promises'

/** Retries `check` until it returns something other than false or undefined without throwing. */
export async function eventually(check, { timeoutMs = 60_000, intervalMs = 50, what = String(check) } = {}) {
  const deadline = Date.now() + timeoutMs
  for (;;) {
    let cause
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
