import { dirname, resolve } from 'node:path'
import { createLogger } from '../common/log.ts'
import { compileModule } from '../runtime/job/compile.ts'
import { mountLocally } from '../runtime/local/mounts.ts'
import { runLocally } from '../runtime/local/run-locally.ts'
import { toJobFile } from '../spec/job-file.ts'
import { invalidManifest } from '../spec/manifests/documents.ts'
import { Manifests } from '../spec/manifests/manifests.ts'
import { DEFAULT_EXECUTORS } from '../spec/settings.ts'
import { stopOnSignals } from './signals.ts'

export interface RunFlags {
  untilCaughtUp?: boolean
  stateDir: string
  executors?: number
  port?: number
}

export async function runCommand(files: string[], flags: RunFlags): Promise<void> {
  const manifests = await Manifests.read(files)
  const [manifest, second] = manifests.jobs
  if (manifest === undefined || second !== undefined) {
    throw invalidManifest([
      second?.document.describe({ path: [], message: 'this is a second job. Run one at a time.' }) ?? '',
    ])
  }
  const executors = flags.executors ?? manifest.job.spec.executors?.replicas ?? DEFAULT_EXECUTORS
  if (executors === 0) {
    const message = 'is 0, so nothing would run. Raise it, or pass --executors.'
    throw invalidManifest([manifest.document.describe({ path: ['spec', 'executors', 'replicas'], message })])
  }
  if (manifest.job.spec.suspend) {
    const message = 'is true, so nothing would run. Remove it.'
    throw invalidManifest([manifest.document.describe({ path: ['spec', 'suspend'], message })])
  }
  const job = toJobFile(manifest.job, manifests.codeOf(manifest))
  Object.assign(process.env, manifests.environmentOf(manifest))
  const where = {
    namespace: manifest.job.metadata.namespace,
    mounts: mountLocally((folder) => manifests.mountedFiles(manifest, folder)),
    directory: resolve(dirname(manifest.document.file)),
  }
  const log = createLogger('driver', 'text')
  const stop = stopOnSignals(log)
  const module = await compileModule(job.code)
  const { stateDir, port = 0, untilCaughtUp = false } = flags
  await runLocally({ job, where, module, stateDir, executors, port, untilCaughtUp, log, stop })
}
