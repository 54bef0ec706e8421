import { rm } from 'node:fs/promises'
import { setImmediate } from 'node:timers/promises'
import type { Address } from '../../common/address.ts'
import { isRetriable, messageOf } from '../../common/errors.ts'
import type { Logger } from '../../common/log.ts'
import { settlesWithin } from '../../common/time.ts'
import type { NodeAddress, ServiceHost, SourceService } from '../core/source.ts'
import { Warnings } from '../core/warnings.ts'
import { CLOSE_RESOURCES_MS } from '../graph/resources.ts'
import { answer } from '../rpc/calls.ts'
import { type Hello, PROTOCOL_VERSION, type Report } from '../rpc/messages.ts'
import type { Key } from '../rpc/secure.ts'
import { ShuffleExchange } from '../shuffle/exchange.ts'
import { Core, type WorkerData } from './core.ts'
import { TaskDispatcher } from './dispatcher.ts'
import { DriverLink, type LinkHandler } from './driver-link.ts'
import { mappedToSource } from './profile.ts'

export interface ExecutorOptions extends WorkerData {
  /** Unique in the job, and the same after a restart, which keeps its partitions in place. */
  id: string
  driver: Address
  key: Key
  /** Where other executors reach this one. */
  host: string
  shufflePort: number
  node?: NodeAddress
  /** Told once every core has loaded the job's code. */
  onLoaded?: () => void
  /** Told whenever a driver has taken this executor on, or is gone. */
  onConnected?: (isConnected: boolean) => void
  /** Starts what the job's sources need on the executor's main thread, if anything. */
  openService?: (host: ServiceHost) => SourceService
  log: Logger
  stop: AbortSignal
}

/** Serves the job's driver, whichever that is. After `stop` it goes on until the driver releases it. */
export async function serveDriver(options: ExecutorOptions): Promise<void> {
  const { scratchFolder, log, stop } = options
  // The files of earlier cores are of no use. A failure is ignored, since a core reports a folder that it cannot write to.
  const clear = () => rm(scratchFolder, { recursive: true, force: true }).catch(() => {})
  await clear()
  for (;;) {
    const crash = await serve(options).finally(clear)
    if (crash === undefined) return
    if (!isRetriable(crash) || stop.aborted) throw crash
    // The search for a bad record crashes cores on purpose, and a container's restarts would back off for minutes.
    log.warn(`Starting the cores anew. ${crash.message}`)
  }
}

/** Returns when released, or with what made a core crash. */
async function serve(options: ExecutorOptions): Promise<Error | undefined> {
  const { id, driver, key, host, shufflePort, node, onLoaded, log, stop } = options
  const ended = new AbortController()
  let link: DriverLink | undefined
  const parts = partsOf(options, (report) => link?.channel?.send(report))
  const { cores, exchange, service } = parts

  try {
    const shuffle = await exchange.listen({ host, port: shufflePort })
    const loaded = await Promise.all(cores.map((core) => core.load()))
    const { identity, hasResources } = loaded[0]!
    if (stop.aborted) return undefined
    onLoaded?.()
    // Cores that disagree make a hash that no driver has.
    const graphHash = [...new Set(loaded.map((each) => each.identity.graphHash))].join()
    const self = { id, cores: cores.length, shuffle, node }
    const hello: Hello = { type: 'hello', protocol: PROTOCOL_VERSION, ...self, ...identity, graphHash }
    const released = Promise.withResolvers<undefined>()
    const release = () => released.resolve(undefined)
    link = new DriverLink(driver, key, hello, handlerFor(parts, options, release), log)
    stop.addEventListener('abort', () => (link?.channel ? link.channel.send({ type: 'leaving' }) : release()), {
      signal: ended.signal,
    })
    const crash = await Promise.race([released.promise, ...cores.map((core) => core.crashed)])
    if (crash === undefined) {
      link.close()
      if (hasResources) await closeResourcesOn(cores, log)
      return undefined
    }
    // Between two batches there is no task that could fail with it, and the driver would only see an executor go.
    if (!isRetriable(crash))
      link.channel?.send({ type: 'warning', message: `An executor has failed. ${crash.message}` })
    // The failed tasks' replies go out first, so that the driver can name the cause.
    await setImmediate()
    return crash
  } finally {
    ended.abort()
    link?.close()
    exchange.close()
    service?.close()
    await Promise.all(cores.map((core) => core.close()))
  }
}

function partsOf(options: ExecutorOptions, send: (report: Report) => void) {
  const { module, settings, scratchFolder, inspectPort, key, openService } = options
  const data: WorkerData = { module, settings, scratchFolder, inspectPort }
  const exchange: ShuffleExchange = new ShuffleExchange(key, async (request) => service?.find(request))
  const service = openService?.({
    askPeer: (peer, request) => exchange.askService(peer, request),
    oauthToken: (brokers) => cores[0]!.oauthToken(brokers),
  })
  const sendWarning = (message: string) => send({ type: 'warning', message })
  const warnings = new Warnings(sendWarning)
  const onReport = (report: Report) => (report.type === 'warning' ? warnings.warn(report.message) : send(report))
  const cores: Core[] = Array.from(
    { length: settings.cores },
    () => new Core(data, onReport, async (request) => service?.find(request)),
  )
  return { cores, exchange, service, repeatWarnings: () => warnings.all.forEach(sendWarning) }
}

function handlerFor(
  { cores, exchange, service, repeatWarnings }: ReturnType<typeof partsOf>,
  { module, stop, onConnected }: ExecutorOptions,
  release: () => void,
): LinkHandler {
  const dispatcher = new TaskDispatcher(cores, exchange.store, (writer, wanted) => exchange.fetch(writer, wanted))
  return {
    onOrder(order, payload, channel) {
      if (order.type === 'release') release()
      else if (order.type === 'endAttempt') dispatcher.endAttempt()
      else if (order.type === 'secrets') {
        for (const user of [service, ...cores]) user?.useSecrets(order.secrets)
      } else {
        const work = async () => {
          if (order.type === 'service') return { value: await service?.handle(order.request) }
          if (order.type === 'profile')
            return { value: null, payload: mappedToSource(await cores[0]!.profile(order.ms), module) }
          return dispatcher.call(order.core, order.request, payload.length > 0 ? payload : undefined)
        }
        void answer(order.call, work, (reply, bytes) => channel.send(reply, bytes))
      }
    },
    onWelcome() {
      onConnected?.(true)
      // Cores give each warning only once, and a new driver has not heard it.
      repeatWarnings()
    },
    onDriverLost() {
      onConnected?.(false)
      dispatcher.endAttempt()
      service?.onDriverLost()
      if (stop.aborted) release()
    },
  }
}

async function closeResourcesOn(cores: readonly Core[], log: Logger): Promise<void> {
  const closing = cores.map((core) =>
    core.work({ request: { kind: 'close' } }).catch((error: unknown) => log.warn(messageOf(error))),
  )
  await settlesWithin(Promise.all(closing), CLOSE_RESOURCES_MS)
}
