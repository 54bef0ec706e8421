import { randomBytes } from 'node:crypto'
import { join, resolve } from 'node:path'
import type { Logger } from '../../common/log.ts'
import type { Place } from '../../spec/client/resolve.ts'
import type { JobFile } from '../../spec/job-file.ts'
import { resolveSettings } from '../../spec/settings.ts'
import { FileStore } from '../checkpoint/stores/file.ts'
import type { CompiledModule } from '../graph/compile.ts'
import { type DriverOptions, runDriver } from '../processes/driver.ts'
import { Supervisor } from './supervisor.ts'

interface LocalOptions {
  job: JobFile
  where: Place
  module: CompiledModule
  stateDir: string
  executors: number
  port: number
  untilCaughtUp: boolean
  log: Logger
  stop: AbortSignal
  onProgress: DriverOptions['onProgress']
  savepointToken: string | undefined
  /** For a run with one executor of one core. */
  inspectPort?: number
}

/** The driver in this process, and executors as its children, all on loopback. */
export async function runLocally(options: LocalOptions): Promise<void> {
  const { job, where, module, stateDir, executors, port, untilCaughtUp, log, stop } = options
  const { onProgress, savepointToken, inspectPort } = options
  const folder = join(stateDir, job.namespace, job.name)
  const settings = {
    ...resolveSettings(job, { ...where, isExecutor: true }),
    ...(inspectPort !== undefined && { cores: 1 }),
  }
  const key = randomBytes(32).toString('hex')
  const supervisor = new Supervisor(log)
  const failed = new AbortController()
  try {
    await runDriver({
      job,
      where,
      key: () => key,
      module,
      store: new FileStore(folder),
      stateFolder: resolve(folder, 'state'),
      log,
      stop: AbortSignal.any([stop, failed.signal]),
      host: '127.0.0.1',
      rpcPort: 0,
      httpPort: port,
      untilCaughtUp,
      expectedExecutors: executors,
      onProgress,
      savepointToken: () => savepointToken,
      onListening(driver) {
        for (let number = 1; number <= executors; number++) {
          const id = `executor-${number}`
          supervisor
            .keepAlive({
              settings,
              module,
              key,
              driver,
              id,
              inspectPort,
              scratchFolder: resolve(folder, 'scratch', id),
            })
            .catch((error: unknown) => failed.abort(error))
        }
      },
    })
    failed.signal.throwIfAborted()
  } finally {
    await supervisor.close()
  }
}
