import { once } from 'node:events'
import { createServer } from 'node:net'
import { clusterNamed, startCluster, stopCluster, TEST_CLUSTER } from './cluster.ts'
import { announce } from './commands.ts'

/** Holding this port is the lock on the test cluster. Unlike a file, it does not outlive a killed run. */
const LOCK_PORT = 24_816

export default async function setup() {
  const lock = createServer().listen(LOCK_PORT, '127.0.0.1').unref()
  await once(lock, 'listening').catch((cause) => {
    throw new Error(`Another run is using the test cluster (it holds port ${LOCK_PORT}). Wait for it to end.`, {
      cause,
    })
  })
  const cluster = clusterNamed(TEST_CLUSTER)
  try {
    await startCluster(cluster)
  } catch (error) {
    announce(`What did start is left in ${cluster.folder}, with its logs. The next run removes it.`)
    throw error
  }
  return async () => {
    await stopCluster(cluster)
    lock.close()
  }
}
