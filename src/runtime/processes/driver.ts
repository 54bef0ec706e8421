// A driver's process: it loads the job, claims the checkpoint, and gives the engine its connectors.

import { once } from 'node:events'
import type { CheckpointStore } from '../../api/checkpoint-store.ts'
import { type Address, formatAddress } from '../../common/address.ts'
import { messageOf } from '../../common/errors.ts'
import { hashOf } from '../../common/hash.ts'
import { listen } from '../../common/listen.ts'
import type { Logger } from '../../common/log.ts'
import { pause, settlesWithin } from '../../common/time.ts'
import type { Place } from '../../spec/client/resolve.ts'
import type { JobFile } from '../../spec/job-file.ts'
import { resolveSettings } from '../../spec/settings.ts'
import type { JobProgress } from '../../spec/status.ts'
import type { Topology } from '../../spec/topology.ts'
import { Checkpointer } from '../checkpoint/checkpointer.ts'
import type { StoredCheckpoint } from '../checkpoint/record.ts'
import { Relocation } from '../checkpoint/relocation.ts'
import { openStore } from '../checkpoint/stores/open.ts'
import { findConnection } from '../connections/find.ts'
import { KafkaClients, kafkaClients, kafkasOf, prepareKerberos } from '../connections/kafka.ts'
import { Delegation } from '../connectors/kafka/delegation.ts'
import { OffsetMirror } from '../connectors/kafka/group/mirror.ts'
import { Locality, type LocalityOptions } from '../connectors/kafka/placement/locality.ts'
import { openSources, sourcesOf } from '../connectors/kafka/sources.ts'
import { ConnectorContext, closeSinks } from '../core/sink.ts'
import type { SourceHost } from '../core/source.ts'
import { strayFailure } from '../core/user-error.ts'
import { assembleDriver } from '../driver/assemble.ts'
import { type Ending, runBatches } from '../driver/batch-loop.ts'
import { ExecutorPool } from '../driver/executor-pool.ts'
import { createDriverServer } from '../driver/http.ts'
import { Observer } from '../driver/observe/observer.ts'
import { OutputGuard } from '../driver/output-guard.ts'
import { Progress } from '../driver/progress.ts'
import { Savepoints } from '../driver/state/savepoint-schedule.ts'
import { rehearse, type Succession } from '../driver/succession.ts'
import { type CompiledModule, compileModule } from '../graph/compile.ts'
import { loadJob } from '../graph/load.ts'
import { CLOSE_RESOURCES_MS, closeResources, openResources } from '../graph/resources.ts'
import { sourcesStartingLate, warningsOfGraph } from '../graph/warnings.ts'
import type { Key } from '../rpc/secure.ts'
import { stateLocation } from '../state/log/location.ts'
import { openSinks } from './sinks.ts'

export interface DriverOptions {
  job: JobFile
  /** Default: a driver's pod. */
  where?: Place
  key: Key
  /** The job's code, if it is already compiled. */
  module?: CompiledModule
  /** The job's ConfigMap or its local twin, which holds the checkpoint or says where it is. */
  store: CheckpointStore
  /** For `state.store: Folder`. Executors must find it at the same path. */
  stateFolder: string
  log: Logger
  stop: AbortSignal
  /** The address to bind. */
  host: string
  rpcPort: number
  httpPort: number
  untilCaughtUp?: boolean
  expectedExecutors?: number
  succession?: Succession
  /** Where the brokers and the executors run, as far as that is known. */
  topology?: () => Topology | undefined
  /** Called once the driver holds the checkpoint, with the address that executors dial. */
  onListening?: (address: Address) => void
  onProgress?: (progress: JobProgress) => void
  /** What `spec.savepoints.token` is now. It is not in the job file, so that a new one restarts nothing. */
  savepointToken?: () => string | undefined
}

/** An idle driver writes nothing, so it must look to learn that it is fenced. */
const FENCE_CHECK_MS = 3000

/** Before it commits to the group, the mirror checks that this driver is not fenced. A check this recent is enough. */
const CONFIRMED_WITHIN_MS = 3000
/** How long a stopping driver waits for tasks that cannot reach Kafka. */
const STALLED_STOP_MS = 10_000
const MAX_WARNINGS = 20

/** Drives a job until it ends or until `stop`, which finishes the batch and commits. Throws if the job fails. */
export async function runDriver(options: DriverOptions): Promise<Ending> {
  const { job: file, store: own, succession, log, stop, host } = options
  const progress = new Progress(file.revision, log, options.onProgress)
  const observer = new Observer(file, progress)
  let isLoaded = false
  const http = createDriverServer(observer, { loaded: () => isLoaded, ready: () => succession?.isReady ?? true })
  let isDriving = false
  const toClose: (() => Promise<void>)[] = []
  let clients: KafkaClients | undefined
  stop.addEventListener('abort', () => {
    log.info('Stopping after the current batch')
    if (isDriving) progress.enter('Stopping')
  })
  try {
    const dashboard = `http://${formatAddress(await listen(http.server, { host, port: options.httpPort }))}/`
    // Code that does not load must not fence a driver that works.
    const loaded = await load(options, progress)
    const { settings, job, sources, sinks } = loaded
    clients = loaded.clients
    observer.load(job, settings, log)
    const context = { own, settings, clients, fromModule: job.checkpointStore }
    const relocation = new Relocation(settings.checkpoint, (place) => openStore(place, context))
    toClose.push(
      () => closeSinks(sinks),
      () => relocation.close(),
    )
    const { store } = relocation
    const reads = () =>
      Promise.all([store.read(), relocation.find(), ...sources.map(({ cluster }) => cluster.refresh([]))])
    if (succession) await rehearse(succession, reads, stop)
    isLoaded = true
    const checkpointer = new Checkpointer({
      store,
      relocation,
      job: { namespace: file.namespace, name: file.name },
      stop,
      tenure: succession,
      onProblem: (error) => progress.report('store', error),
      onWrittenBack: () => progress.warn(`The checkpoint in ${store.location} was deleted, and has been written back.`),
    })
    const checkpoint = await checkpointer.claim()
    if (checkpoint === undefined) return 'Stopped'
    log.info({ epoch: checkpoint.epoch, checkpoint: store.location, dashboard }, `Driving ${file.name}`)
    isDriving = true
    progress.count({ jobId: checkpoint.job.id })
    const ending = await drive(options, loaded, { claimed: checkpoint, checkpointer, progress, observer })
    progress.enter(ending)
    log.info({ batch: progress.current.batchId, records: progress.current.records }, ending)
    return ending
  } catch (error) {
    progress.fail(error)
    throw error
  } finally {
    await settlesWithin(Promise.all(toClose.map((close) => close())), CLOSE_RESOURCES_MS)
    clients?.close()
    await Promise.all([http.close(), observer.close()])
  }
}

async function load({ job: file, where, module, log }: DriverOptions, progress: Progress) {
  const settings = resolveSettings(file, where)
  for (const warning of settings.warnings) log.warn(warning)
  if (settings.warnings.length > 0) progress.count({ warnings: settings.warnings.slice(0, MAX_WARNINGS) })
  prepareKerberos(kafkasOf(settings))
  const compiled = module ?? (await compileModule(settings.code))
  const job = await loadJob(compiled, settings)
  for (const warning of warningsOfGraph(job.program, sourcesStartingLate(settings.sources))) progress.warn(warning)
  const context = new ConnectorContext(settings, () => {})
  const clients = Object.assign(context.shared(kafkaClients), { warn: progress.warn, oauthToken: job.oauthToken })
  const sources = sourcesOf(job.program.sourceSteps, settings, clients, log)
  const variables = (file.variables ?? []).toSorted().map((name) => [name, process.env[name]])
  const code = { codeHash: job.identity.codeHash, environmentHash: hashOf([variables, compiled.packagesHash]) }
  return { settings, job, code, clients, sources, sinks: await openSinks(job.program, context) }
}

type Loaded = Awaited<ReturnType<typeof load>>

/** What a driver has once it holds the checkpoint. */
interface Held {
  claimed: StoredCheckpoint
  checkpointer: Checkpointer
  progress: Progress
  observer: Observer
}

async function drive(options: DriverOptions, loaded: Loaded, held: Held): Promise<Ending> {
  const { host, rpcPort, log } = options
  const [{ program }, { settings, clients }] = [loaded.job, loaded]
  const { claimed, checkpointer, progress, observer } = held
  const ended = new AbortController()
  const stop = AbortSignal.any([options.stop, ended.signal])
  const pool = watchedPool(options, loaded, progress)
  const kafka = kafkaParts(options, loaded, held)
  const guard = new OutputGuard(program.collectors, settings.onRecordError.timeoutMs, progress, log)
  const driver = assembleDriver({ ...loaded, ...held, ...kafka, program, pool, guardOutput: guard.run, log, stop })
  const delegation = new Delegation(settings, clients, {
    onTokens: (tokens) => pool.handOut(tokens),
    onProblem: (problem, blocks) => progress.report('tokens', problem, blocks),
  })
  const stray = Promise.withResolvers<never>()
  const onStray = (error: unknown) => stray.reject(strayFailure(error))
  const run = async () => {
    delegation.keep(ended.signal).catch(stray.reject)
    if (!stop.aborted) await Promise.race([delegation.ready, once(stop, 'abort')])
    await openResources(program.graph, 'driver')
    await driver.lookups.load()
    driver.lookups.keepFresh(ended.signal, (error) => progress.report('lookups', error, false))
    const savepoints =
      settings.savepoints && new Savepoints(driver, settings.savepoints, options.savepointToken, ended.signal)
    const ending = await runBatches(driver, options)
    if (!stop.aborted) await savepoints?.finish()
    return ending
  }
  process.on('uncaughtException', onStray)
  observer.inside = { ...driver, pool }
  pool.on('samples', (samples) => observer.noteSamples(samples))
  try {
    const address = await pool.listen({ host, port: rpcPort }, claimed.job.id, claimed.epoch)
    options.onListening?.(address)
    return await Promise.race([
      run(),
      stray.promise,
      watchFence(checkpointer, ended.signal).then(() => 'Stopped' as const),
    ])
  } finally {
    ended.abort()
    await settlesWithin(driver.sources.close(), CLOSE_RESOURCES_MS)
    pool.close()
    // A fenced driver leaves the group to its successor.
    if (!checkpointer.isFenced)
      await Promise.all([
        kafka.mirror.leave(),
        settlesWithin(driver.sinks.abandon(driver.checkpoints.stored), CLOSE_RESOURCES_MS),
      ])
    kafka.mirror.close()
    const closing = closeResources(program.graph).catch((error: unknown) => log.warn(messageOf(error)))
    await settlesWithin(
      Promise.all([driver.state.idle(), delegation.expire(), guard.close(), closing]),
      CLOSE_RESOURCES_MS,
    )
    process.off('uncaughtException', onStray)
  }
}

function watchedPool({ key, log, stop }: DriverOptions, { job }: Loaded, progress: Progress): ExecutorPool {
  const pool = new ExecutorPool(job.identity, key, log)
  pool.on('change', () => progress.count({ executors: pool.available.length }))
  pool.on('stall', (error) => progress.report('batch', error))
  pool.on('warning', progress.warn)
  stop.addEventListener('abort', () =>
    setTimeout(() => pool.on('stall', () => pool.cancelWork()), STALLED_STOP_MS).unref(),
  )
  return pool
}

function kafkaParts(
  options: DriverOptions,
  { settings, sources, clients }: Loaded,
  { claimed, checkpointer, progress }: Held,
) {
  const { stateFolder: folder, topology = () => undefined, log, stop } = options
  const { connections, mirrorToZooKeeper: name } = settings
  const location = { settings, jobId: claimed.job.id, folder, clients }
  const mirror = new OffsetMirror({
    sources,
    jobId: claimed.job.id,
    isManual: settings.groupCommit === 'Manual',
    zooKeeper: name === undefined ? undefined : findConnection(connections, 'zooKeeper', name),
    confirm: () => checkpointer.confirm(CONFIRMED_WITHIN_MS),
    onProblem: (error) => progress.report('group', error, false),
  })
  const onReport: LocalityOptions['onReport'] = (localPercent, problem) => {
    progress.count({ localPercent })
    progress.report('placement', problem, false)
  }
  return {
    mirror,
    placement: new Locality({ sources, topology, onReport }),
    stateLocation: stateLocation(location),
    openSources: (host: SourceHost) => openSources(sources, { host, location, mirror, log, stop }),
  }
}

async function watchFence(checkpointer: Checkpointer, ended: AbortSignal): Promise<void> {
  while (!ended.aborted) {
    await checkpointer.confirm(FENCE_CHECK_MS / 2)
    await pause(FENCE_CHECK_MS, ended)
  }
}
