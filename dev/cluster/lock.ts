import { once } from 'node:events'
import { createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { announce } from './commands.ts'

/** Holding this port is the lock on the test cluster. Unlike a file, it does not outlive a killed run. */
const LOCK_PORT = 24_816

/** Waits until no other run uses the test cluster. Closing the result lets the next one in. */
export async function lockTestCluster() {
  for (let attempt = 0; ; attempt++) {
    const lock = createServer().listen(LOCK_PORT, '127.0.0.1').unref()
    try {
      await once(lock, 'listening')
      return lock
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw error
    }
    if (attempt === 0) announce(`Waiting for another run to finish with the test cluster (it holds port ${LOCK_PORT})`)
    await sleep(500)
  }
}
