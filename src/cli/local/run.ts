import { createLogger } from '../../common/log.ts'
import { compileModule } from '../../runtime/graph/compile.ts'
import { runLocally } from '../../runtime/local/run-locally.ts'
import { milliseconds } from '../../spec/fields.ts'
import { toJobFile } from '../../spec/job-file.ts'
import { invalidManifest } from '../../spec/manifests/documents.ts'
import { type JobManifest, Manifests } from '../../spec/manifests/manifests.ts'
import { DEFAULT_EXECUTORS } from '../../spec/pods.ts'
import { resolveSettings } from '../../spec/settings.ts'
import type { JobProgress } from '../../spec/status.ts'
import { ProgressBar } from '../progress-bar.ts'
import { stopOnSignals } from '../signals.ts'
import { surround } from './surroundings.ts'

export interface RunFlags {
  untilCaughtUp?: boolean
  stateDir: string
  executors?: number
  port?: number
  watch?: boolean
  inspect?: number
  input?: Map<string, string>
}

/** A job that has no end shows a bar once it is this many batches behind, and until it is within one. */
const BEHIND_BATCHES = 3

export async function runCommand(files: string[], flags: RunFlags): Promise<void> {
  const manifests = await Manifests.read(files)
  using bar = new ProgressBar()
  if (flags.input && flags.inspect !== undefined)
    (await import('node:inspector')).open(flags.inspect, '127.0.0.1', true)
  if (flags.input) return await runWithInput(manifests, flags.input, bar)
  const executors = executorsOf(manifests.only, flags.inspect === undefined ? flags : { ...flags, executors: 1 })
  const { job, where } = surround(manifests)
  const log = createLogger('driver', 'text')
  const stop = stopOnSignals(log)
  const module = await compileModule(job.code)
  const { stateDir, port = 0, untilCaughtUp = false } = flags
  const hasEnd = untilCaughtUp || job.spec.sources.every(({ endingOffsets }) => endingOffsets)
  const intervalSeconds = milliseconds(job.spec.batchInterval ?? '1s') / 1000
  const onProgress = ({ lag, rate }: JobProgress) => {
    const isBehind = rate > 0 && lag > rate * intervalSeconds * (bar.isShown ? 1 : BEHIND_BATCHES)
    bar.show(hasEnd || isBehind ? lag : 0)
  }
  const savepointToken = manifests.only.job.spec.savepoints?.token
  await runLocally({
    job,
    where,
    module,
    stateDir,
    executors,
    port,
    untilCaughtUp,
    log,
    stop,
    onProgress,
    savepointToken,
    inspectPort: flags.inspect,
  })
}

function executorsOf({ job: { spec }, document }: JobManifest, flags: RunFlags): number {
  const refusal = (message: string, ...path: string[]) =>
    invalidManifest([document.describe({ path: ['spec', ...path], message })])
  const executors = flags.executors ?? spec.executors?.replicas ?? DEFAULT_EXECUTORS
  if (executors === 0)
    throw refusal('is 0, so nothing would run. Raise it, or pass --executors.', 'executors', 'replicas')
  if (spec.suspend) throw refusal('is true, so nothing would run. Remove it.', 'suspend')
  return executors
}

/** A run on files reaches no broker and no store, so the Secrets for those need not be at hand. */
async function runWithInput(manifests: Manifests, inputs: Map<string, string>, bar: ProgressBar): Promise<void> {
  const manifest = manifests.only
  const job = toJobFile(manifest.job, manifests.codeOf(manifest))
  const { env, sources, code } = manifest.job.spec
  Object.assign(
    process.env,
    manifests.environmentOf({ ...manifest, job: { ...manifest.job, spec: { env, sources, code } } }),
  )
  const log = createLogger('driver', 'text')
  const { runOnFiles } = await import('../../runtime/local/input/run-on-files.ts')
  await runOnFiles({
    module: await compileModule(job.code),
    settings: resolveSettings(job, { mounts: undefined }),
    inputs,
    log,
    stop: stopOnSignals(log),
    onProgress: (left) => bar.show(left),
  })
}
