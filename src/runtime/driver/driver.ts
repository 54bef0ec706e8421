import type { Address } from '../../common/address.ts'
import { formatAddress } from '../../common/address.ts'
import type { Logger } from '../../common/log.ts'
import { pause } from '../../common/time.ts'
import type { JobFile } from '../../spec/job-file.ts'
import { type JobSettings, resolveSettings } from '../../spec/settings.ts'
import type { JobProgress } from '../../spec/status.ts'
import { Checkpointer } from '../checkpoint/checkpointer.ts'
import type { Checkpoint } from '../checkpoint/record.ts'
import type { CheckpointStore } from '../checkpoint/store.ts'
import { KafkaClients } from '../connect.ts'
import { type CompiledModule, compileModule } from '../job/compile.ts'
import { type LoadedJob, loadJob } from '../job/load.ts'
import { listen } from '../rpc/listen.ts'
import { BatchLoop } from './batch-loop.ts'
import { BatchClock } from './clock.ts'
import { ExecutorPool } from './executor-pool.ts'
import { createStatusServer } from './http.ts'
import { Ledger } from './ledger.ts'
import { OffsetMirror } from './mirror.ts'
import { Progress } from './progress.ts'
import { Scheduler } from './scheduler.ts'
import { Sources } from './sources/sources.ts'
import { SourceTracker } from './sources/tracker.ts'

export interface DriverOptions {
  job: JobFile
  /** The job's code, if it is already compiled. */
  module?: CompiledModule
  store: CheckpointStore
  log: Logger
  stop: AbortSignal
  /** The address to bind. */
  host: string
  rpcPort: number
  httpPort: number
  untilCaughtUp?: boolean
  expectedExecutors?: number
  /** False while another revision of the job is the one that should run. */
  mayClaim?: () => Promise<boolean>
  /** Called once the driver holds the checkpoint, with the address that executors dial. */
  onListening?: (address: Address) => void
  onProgress?: (progress: JobProgress) => void
}

/** An idle driver writes nothing, so it must look to learn that it is fenced. */
const FENCE_CHECK_MS = 3000

/** Drives a job until `stop`, and then finishes the batch and commits. Throws if the job fails. */
export async function runDriver(options: DriverOptions): Promise<void> {
  const { job, store, log, stop, host } = options
  const progress = new Progress(job.revision, log, options.onProgress)
  const http = createStatusServer(progress)
  stop.addEventListener('abort', () => log.info('Stopping after the current batch'))
  try {
    const address = await listen(http, { host, port: options.httpPort })
    const settings = resolveSettings(job)
    for (const warning of settings.warnings) log.warn(warning)
    // Code that does not load must not fence a driver that works.
    const loaded = await loadJob(options.module ?? (await compileModule(settings.code)), settings)
    const identity = { namespace: job.namespace, name: job.name }
    const checkpointer = new Checkpointer({
      store,
      job: identity,
      stop,
      onProblem: (error) => progress.report('store', error),
    })
    const claimed = await checkpointer.claim(options.mayClaim)
    if (claimed === undefined) return
    log.info(
      { epoch: claimed.epoch, checkpoint: store.location, status: `http://${formatAddress(address)}/api/status` },
      `Driving ${job.name}`,
    )
    await drive({ ...options, settings, loaded, progress, checkpointer, claimed })
    progress.enter('Stopped')
    log.info({ batch: progress.current.batchId, records: progress.current.records }, 'Stopped')
  } catch (error) {
    progress.fail(error)
    throw error
  } finally {
    http.close().closeAllConnections()
  }
}

interface Claimed extends DriverOptions {
  settings: JobSettings
  loaded: LoadedJob
  progress: Progress
  checkpointer: Checkpointer
  claimed: Checkpoint
}

async function drive({ settings, loaded, progress, checkpointer, claimed, log, ...options }: Claimed): Promise<void> {
  const ended = new AbortController()
  const clients = new KafkaClients()
  const pool = new ExecutorPool(loaded.identity, log)
  const trackers = settings.sources
    .filter(({ name }) => loaded.program.sources.includes(name))
    .map((source) => new SourceTracker(source, clients.for(source.kafka)))
  const mirror = new OffsetMirror({
    sources: trackers,
    confirm: () => checkpointer.confirm(FENCE_CHECK_MS),
    onProblem: (error) => progress.report('group', error, false),
  })
  const ledger = new Ledger(checkpointer, claimed, (position, records) => {
    // 4. Mirror what is committed.
    mirror.update(position)
    progress.count({ batchId: position.batch.id, records })
  })
  const loop = new BatchLoop({
    job: loaded,
    ledger,
    sources: new Sources(trackers),
    clock: new BatchClock(settings.batchIntervalMs, (claimed.plan ?? claimed.batch).time),
    pool: pool.on('change', () => progress.count({ executors: pool.available.length })),
    scheduler: new Scheduler(loaded.program, claimed.epoch),
    progress,
    log,
    stop: AbortSignal.any([options.stop, ended.signal]),
    untilCaughtUp: options.untilCaughtUp ?? false,
    expectedExecutors: options.expectedExecutors ?? 1,
  })
  try {
    const address = await pool.listen({ host: options.host, port: options.rpcPort }, claimed.job.id, claimed.epoch)
    options.onListening?.(address)
    await Promise.race([loop.run(), watchFence(checkpointer, ended.signal)])
    await mirror.flush()
  } finally {
    ended.abort()
    mirror.close()
    pool.close()
    clients.close()
  }
}

async function watchFence(checkpointer: Checkpointer, ended: AbortSignal): Promise<void> {
  while (!ended.aborted) {
    await checkpointer.confirm(FENCE_CHECK_MS / 2)
    await pause(FENCE_CHECK_MS, ended)
  }
}
