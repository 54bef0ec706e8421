import type { Logger } from '../common/log.ts'

/** One Ctrl-C can arrive several times: from the terminal, and again from each parent that forwards it. */
const ECHO_MS = 1000

/** Aborts at SIGTERM, Ctrl-C or a closed terminal. A later Ctrl-C ends the process at once. */
export function stopOnSignals(log: Logger): AbortSignal {
  const stop = new AbortController()
  let firstAt = 0
  const onSignal = (signal: NodeJS.Signals) => {
    if (!stop.signal.aborted) {
      firstAt = Date.now()
      log.debug(`Received ${signal}`)
      stop.abort()
    } else if (signal === 'SIGINT' && Date.now() - firstAt > ECHO_MS) {
      process.exit(130)
    }
  }
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(signal, onSignal)
  return stop.signal
}
