import { setImmediate } from 'node:timers/promises'
import type { Address } from '../../common/address.ts'
import type { Logger } from '../../common/log.ts'
import type { JobFile } from '../../spec/job-file.ts'
import { resolveSettings } from '../../spec/settings.ts'
import { type CompiledModule, compileModule } from '../job/compile.ts'
import { answer, type Result } from '../rpc/calls.ts'
import { type Hello, PROTOCOL_VERSION, type StageTask, type TaskSummary } from '../rpc/messages.ts'
import { Core } from './core.ts'
import { type DriverChannel, DriverLink, type LinkHandler, type Order } from './driver-link.ts'
import { ShuffleExchange } from './shuffle/exchange.ts'

export interface ExecutorOptions {
  job: JobFile
  /** The job's code, if it is already compiled. */
  module?: CompiledModule
  /** Unique in the job, and the same after a restart, which keeps its partitions in place. */
  id: string
  driver: Address
  /** Where other executors reach this one. */
  host: string
  shufflePort: number
  log: Logger
  stop: AbortSignal
}

/** Serves the job's driver, whichever that is. After `stop` it goes on until the driver releases it. */
export async function runExecutor({
  job,
  id,
  driver,
  host,
  shufflePort,
  log,
  stop,
  ...options
}: ExecutorOptions): Promise<void> {
  const settings = resolveSettings(job)
  const module = options.module ?? (await compileModule(settings.code))
  let link: DriverLink | undefined
  const cores = Array.from(
    { length: settings.cores },
    () => new Core({ module, settings }, (stall) => link?.channel?.send(stall)),
  )
  const exchange = new ShuffleExchange()

  try {
    const shuffle = await exchange.listen({ host, port: shufflePort })
    const [identity, ...others] = await Promise.all(cores.map((core) => core.load()))
    if (identity === undefined || stop.aborted) return
    // Cores that disagree make a hash that no driver has.
    const graphHash = [...new Set([identity, ...others].map((loaded) => loaded.graphHash))].join()
    const hello: Hello = {
      type: 'hello',
      protocol: PROTOCOL_VERSION,
      id,
      cores: cores.length,
      shuffle,
      ...identity,
      graphHash,
    }
    const orders = new Orders(cores, exchange, stop)
    link = new DriverLink(driver, hello, orders, log)
    stop.addEventListener('abort', () =>
      link?.channel ? link.channel.send({ type: 'leaving' }) : orders.released.resolve(undefined),
    )
    const crash = await Promise.race([orders.released.promise, ...cores.map((core) => core.crashed)])
    if (crash === undefined) return
    // The failed tasks' replies go out first, so that the driver can name the cause.
    await setImmediate()
    throw crash
  } finally {
    link?.close()
    exchange.close()
    await Promise.all(cores.map((core) => core.close()))
  }
}

/** Carries out the driver's orders on the cores. */
class Orders implements LinkHandler {
  readonly released = Promise.withResolvers<undefined>()
  readonly #cores: readonly Core[]
  readonly #exchange: ShuffleExchange
  readonly #stop: AbortSignal
  #run = new AbortController()

  constructor(cores: readonly Core[], exchange: ShuffleExchange, stop: AbortSignal) {
    this.#cores = cores
    this.#exchange = exchange
    this.#stop = stop
  }

  onOrder(order: Order, channel: DriverChannel): void {
    if (order.type === 'release') return this.released.resolve(undefined)
    if (order.type === 'endRun') return this.#endRun()
    const core = this.#cores[order.core]!
    const work = () => (order.type === 'run' ? this.#runTask(core, order.task) : core.pull(order.pull))
    void answer(order.call, work, (reply, payload) => channel.send(reply, payload))
  }

  onDriverLost(): void {
    this.#endRun()
    if (this.#stop.aborted) this.released.resolve(undefined)
  }

  async #runTask(core: Core, task: StageTask): Promise<Result<TaskSummary>> {
    const { signal } = this.#run
    const { input, run, stage } = task
    const shuffled =
      input.kind === 'shuffle'
        ? await this.#exchange.fetch(input.writers, { run: run.key, shuffle: stage, groups: input.groups })
        : []
    signal.throwIfAborted()
    const { summary, blocks } = await core.run(task, shuffled)
    signal.throwIfAborted()
    for (const [shuffle, block] of blocks) this.#exchange.put(run.key, shuffle, block)
    return { value: summary }
  }

  #endRun(): void {
    this.#run.abort()
    this.#run = new AbortController()
    this.#exchange.clear()
    for (const core of this.#cores) core.endRun()
  }
}
