import { once } from 'node:events'
import { createLogger } from '../../common/log.ts'
import { KubeClient } from '../../kubernetes/client.ts'
import { loadEndpoint } from '../../kubernetes/credentials.ts'
import { Transport } from '../../kubernetes/transport.ts'
import { ConfigMapStore } from '../../runtime/checkpoint/stores/configmap.ts'
import { JobStatusReporter } from '../../runtime/driver/kubernetes/job-status.ts'
import { followSavepointToken } from '../../runtime/driver/kubernetes/savepoint-token.ts'
import { watchSecrets } from '../../runtime/driver/kubernetes/secret-watch.ts'
import { PodSuccession } from '../../runtime/driver/kubernetes/succession.ts'
import { followTopology } from '../../runtime/driver/kubernetes/topology.ts'
import { runDriver } from '../../runtime/processes/driver.ts'
import { POD_STATE_FOLDER, POD_WATCHED_FOLDER } from '../../spec/job-file.ts'
import { stopOnSignals } from '../signals.ts'
import { readJobFile, readKey, thisPod } from './pod.ts'

export interface DriverFlags {
  job: string
  port: number
  rpcPort: number
}

export async function driverCommand(flags: DriverFlags): Promise<void> {
  const log = createLogger('driver', 'json')
  const signalled = stopOnSignals(log)
  const job = await readJobFile(flags.job)
  const transport = new Transport(await loadEndpoint())
  const client = new KubeClient(transport, 'millrace-driver')
  const succession = new PodSuccession(client, job, thisPod().name, log)
  const stop = succession.stopAfter(signalled)
  const status = new JobStatusReporter(client, job, thisPod().name, succession, log)
  const ended = new AbortController()
  if (job.spec.rollOnSecretChange) void watchSecrets(POD_WATCHED_FOLDER, () => status.noteSecretChange(), ended.signal)
  const prefersBrokers = job.spec.sources.some((source) => source.locationStrategy?.type === 'PreferBrokers')
  try {
    const outcome = await runDriver({
      job,
      key: readKey,
      store: new ConfigMapStore(client, job),
      stateFolder: POD_STATE_FOLDER,
      log,
      stop,
      host: thisPod().bindAddress,
      rpcPort: flags.rpcPort,
      httpPort: flags.port,
      topology: prefersBrokers ? followTopology(client, job, log, stop) : undefined,
      savepointToken: job.spec.savepoints && followSavepointToken(client, job, ended.signal),
      succession,
      onProgress: (progress) => status.report(progress),
    })
    // Exiting would only get the container restarted. The operator takes the pods away.
    if (outcome === 'Completed' && !stop.aborted) await once(stop, 'abort')
  } finally {
    ended.abort()
    await status.close()
    transport.close()
  }
}
