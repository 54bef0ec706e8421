import { kafkasOf, prepareKerberos } from '../connections/kafka.ts'
import { type ExecutorOptions, serveDriver } from '../executor/executor.ts'

/** Serves the job's driver, whichever that is. After `stop` it goes on until the driver releases it. */
export async function runExecutor(options: Omit<ExecutorOptions, 'openService'>): Promise<void> {
  const { settings } = options
  prepareKerberos(kafkasOf(settings))
  // Only receivers need a Kafka client on this thread.
  const receivers =
    settings.sources.some(({ receiver }) => receiver) && (await import('../connectors/kafka/receiver/host.ts'))
  return serveDriver({
    ...options,
    openService: receivers ? (host) => new receivers.ReceiverHost(settings, host) : undefined,
  })
}
