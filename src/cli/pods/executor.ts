import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseAddress } from '../../common/address.ts'
import { isFolder } from '../../common/files.ts'
import { createPageServer, probe } from '../../common/http.ts'
import { listen } from '../../common/listen.ts'
import { createLogger } from '../../common/log.ts'
import { compileModule } from '../../runtime/graph/compile.ts'
import { runExecutor } from '../../runtime/processes/executor.ts'
import { POD_SCRATCH_FOLDER } from '../../spec/job-file.ts'
import { resolveSettings } from '../../spec/settings.ts'
import { invalidOption } from '../flags.ts'
import { stopOnSignals } from '../signals.ts'
import { readJobFile, readKey, thisPod } from './pod.ts'

export interface ExecutorFlags {
  job: string
  driver: string
  port: number
  shufflePort: number
}

export async function executorCommand(flags: ExecutorFlags): Promise<void> {
  const log = createLogger('executor', 'json')
  const stop = stopOnSignals(log)
  const driver = parseAddress(flags.driver)
  if (driver === undefined) {
    throw invalidOption('--driver must be host:port, such as word-count-driver:7077.')
  }
  const settings = resolveSettings(await readJobFile(flags.job), { isExecutor: true })
  const module = await compileModule(settings.code)
  const pod = thisPod()
  let isLoaded = false
  let isConnected = false
  const health = createPageServer({
    '/healthz': (query) => probe(isLoaded || !query.has('loaded'), 'Still loading the code.'),
    '/readyz': () => probe(isConnected, 'Waiting for the driver.'),
  })
  await listen(health, { host: pod.bindAddress, port: flags.port })
  await runExecutor({
    module,
    settings,
    // An operator that is older than the job's image gives its pods no such volume.
    scratchFolder: join(isFolder(POD_SCRATCH_FOLDER) ? POD_SCRATCH_FOLDER : tmpdir(), `state-${pod.name}`),
    key: readKey,
    id: pod.name,
    driver,
    host: pod.ip,
    node: pod.node,
    onLoaded: () => (isLoaded = true),
    onConnected: (value) => (isConnected = value),
    shufflePort: flags.shufflePort,
    log,
    stop,
  })
}
