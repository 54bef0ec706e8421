import { createLogger } from '../common/log.ts'
import { loadEndpoint } from '../kubernetes/credentials.ts'
import { Transport } from '../kubernetes/transport.ts'
import { runOperator } from '../operator/operator.ts'
import { thisPod } from './pod.ts'
import { stopOnSignals } from './signals.ts'

export async function operatorCommand(options: { image: string; namespace?: string; port: number }): Promise<void> {
  const log = createLogger('operator', 'json')
  const stop = stopOnSignals(log)
  const transport = new Transport(loadEndpoint())
  const health = { host: thisPod().bindAddress, port: options.port }
  try {
    await runOperator({ transport, image: options.image, namespace: options.namespace, health, log, stop })
  } finally {
    transport.close()
  }
}
