// The entry point of an executor in a local run. Its parent sends the job, and its life ends with the parent's.
import { once } from 'node:events'
import { toFailure } from '../../common/errors.ts'
import { createLogger } from '../../common/log.ts'
import { runExecutor } from '../processes/executor.ts'
import type { ExecutorOrder } from './supervisor.ts'

const stop = new AbortController()
process.on('disconnect', () => process.exit(0))
process.on('SIGTERM', () => stop.abort())
// These reach the whole process group, and the driver still needs its executors to finish the batch.
for (const signal of ['SIGINT', 'SIGHUP']) process.on(signal, () => {})
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {})
if (!process.connected) process.exit(0)

const [order] = (await once(process, 'message')) as [ExecutorOrder]
const log = createLogger(order.id, 'text')
try {
  await runExecutor({ ...order, key: () => order.key, host: order.driver.host, shufflePort: 0, log, stop: stop.signal })
  process.exit(0)
} catch (error) {
  log.error(toFailure(error).message)
  process.exit(1)
}
