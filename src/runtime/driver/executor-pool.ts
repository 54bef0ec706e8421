import { EventEmitter, once } from 'node:events'
import type { Server, Socket } from 'node:net'
import type { Address } from '../../common/address.ts'
import { fromFailure, MillraceError } from '../../common/errors.ts'
import { listen } from '../../common/listen.ts'
import type { Logger } from '../../common/log.ts'
import type { NodeAddress } from '../core/source.ts'
import { Calls, type Result } from '../rpc/calls.ts'
import { Channel } from '../rpc/channel.ts'
import {
  type CoreRequest,
  type FromDriver,
  type FromExecutor,
  type Hello,
  type JobIdentity,
  PROTOCOL_VERSION,
  type Samples,
} from '../rpc/messages.ts'
import { createKeyedServer, type Key, WRONG_KEY } from '../rpc/secure.ts'
import type { Pool } from './assemble.ts'
import type { Executor } from './placement/assignment.ts'

type ExecutorChannel = Channel<FromExecutor, FromDriver>

/** One connection of one executor. When it closes, every call on it fails. */
export class RemoteExecutor implements Executor {
  readonly id: string
  readonly cores: number
  readonly address: Address
  readonly node: NodeAddress | undefined
  readonly channel: ExecutorChannel
  readonly calls = new Calls()
  /** It has been told to stop, and waits to be released. */
  leaving = false
  /** Whether it may still be given work, while others load its key groups. */
  mayStay = false

  constructor({ id, cores, shuffle, node }: Hello, channel: ExecutorChannel) {
    this.node = node
    this.id = id
    this.cores = cores
    this.address = shuffle
    this.channel = channel
  }

  get isConnected(): boolean {
    return !this.channel.closed
  }

  call<Value>(core: number, request: CoreRequest, payload?: Uint8Array): Promise<Result<Value>> {
    return this.calls.start((call) => this.channel.send({ type: 'call', call, core, request }, payload))
  }

  async askService<Value>(request: unknown): Promise<Value> {
    return (await this.calls.start<Value>((call) => this.channel.send({ type: 'service', call, request }))).value
  }

  async profile(ms: number): Promise<Uint8Array> {
    return (await this.calls.start((call) => this.channel.send({ type: 'profile', call, ms }))).payload!
  }

  endAttempt(): void {
    this.channel.send({ type: 'endAttempt' })
  }
}

/** Room for the most executors that a job may have, and for their replacements. */
const MAX_CONNECTIONS = 2048
/** How long an executor may be kept after it has asked to leave. Its pod's grace period is 80 s. */
const MAX_STAY_MS = 60_000

/** The executors that are connected to this driver. They dial in, and may come and go at any time. */
export class ExecutorPool
  extends EventEmitter<{ change: []; stall: [MillraceError]; warning: [string]; samples: [Samples] }>
  implements Pool
{
  isNeeded: Pool['isNeeded']
  readonly #identity: JobIdentity
  readonly #log: Logger
  readonly #server: Server
  readonly #channels = new Set<ExecutorChannel>()
  readonly #executors = new Map<string, RemoteExecutor>()
  #claim: { jobId: string; epoch: number } | undefined
  #lastRefusal: string | undefined
  #secrets: unknown = []
  #busy = false

  constructor(identity: JobIdentity, key: Key, log: Logger) {
    super()
    const onWrongKey = () => this.#noteRefusal(`${WRONG_KEY}.`)
    this.#server = createKeyedServer(key, (socket) => this.#accept(socket), onWrongKey)
    this.#identity = identity
    this.#log = log
    this.#server.maxConnections = MAX_CONNECTIONS
  }

  /** Only a driver that holds the checkpoint takes executors. */
  listen(address: Address, jobId: string, epoch: number): Promise<Address> {
    this.#claim = { jobId, epoch }
    return listen(this.#server, address)
  }

  get available(): RemoteExecutor[] {
    return [...this.#executors.values()].filter(({ leaving }) => !leaving).sort((a, b) => (a.id < b.id ? -1 : 1))
  }

  whyNone(): MillraceError {
    const message =
      this.#lastRefusal ?? 'No executor is connected. Check spec.executors.replicas, and the executors themselves.'
    return new MillraceError(this.#lastRefusal ? 'ExecutorRefused' : 'NoExecutors', message, { retriable: true })
  }

  async awaitExecutors(count: number, timeoutMs: number, stop: AbortSignal): Promise<void> {
    if (this.available.length >= count) return
    const signal = AbortSignal.any([stop, AbortSignal.timeout(timeoutMs)])
    while (this.available.length < count && !signal.aborted) await once(this, 'change', { signal }).catch(() => {})
  }

  async employ<Value>(work: (executors: RemoteExecutor[]) => Promise<Value>): Promise<Value> {
    this.#busy = true
    try {
      return await work([...this.available, ...this.#staying])
    } finally {
      this.#busy = false
      this.#releaseLeavers()
    }
  }

  /** Sends the secrets to every executor, including those that join later. */
  handOut(secrets: unknown): void {
    this.#secrets = secrets
    for (const { channel } of this.#executors.values()) channel.send({ type: 'secrets', secrets })
  }

  /** Makes the attempt under way fail. */
  cancelWork(): void {
    for (const executor of this.#executors.values()) executor.endAttempt()
  }

  close(): void {
    this.#claim = undefined
    this.#server.close()
    for (const channel of this.#channels) channel.close('the driver is stopping')
  }

  #accept(socket: Socket): void {
    let executor: RemoteExecutor | undefined
    const channel: ExecutorChannel = new Channel(socket, {
      onMessage: (message, payload) => {
        if (executor !== undefined) this.#receive(executor, message, payload)
        else if (message.type === 'hello') executor = this.#greet(message, channel)
        else channel.close('it did not say hello')
      },
      onClose: (reason) => {
        this.#channels.delete(channel)
        if (executor !== undefined) this.#remove(executor, reason)
      },
    })
    this.#channels.add(channel)
  }

  #greet(hello: Hello, channel: ExecutorChannel): RemoteExecutor | undefined {
    const known = this.#executors.get(hello.id)
    // The executor may have dialled again only because this process was paused. Its first connection then still stands.
    if (this.#claim === undefined || (known && hello.silentEpoch === this.#claim.epoch)) {
      channel.close('already connected')
      return undefined
    }
    const reason = mismatch(hello, this.#identity)
    if (reason !== undefined) {
      this.#noteRefusal(reason, hello.id)
      channel.send({ type: 'refuse', reason })
      channel.close('refused')
      return undefined
    }
    known?.channel.close('it connected anew')
    const executor = new RemoteExecutor(hello, channel)
    this.#executors.set(executor.id, executor)
    this.#lastRefusal = undefined
    channel.send({ type: 'welcome', ...this.#claim })
    channel.send({ type: 'secrets', secrets: this.#secrets })
    this.#log.info({ executor: executor.id, cores: executor.cores }, 'An executor joined')
    this.emit('change')
    return executor
  }

  #noteRefusal(reason: string, executor?: string): void {
    const refusal = `An executor was refused: ${reason}`
    if (refusal !== this.#lastRefusal) this.#log.warn({ executor }, refusal)
    this.#lastRefusal = refusal
  }

  #receive(executor: RemoteExecutor, message: FromExecutor, payload: Buffer): void {
    // An executor whose core has crashed is about to hang up, and that must not be blamed on the next piece of work.
    if (message.type === 'reply' && 'failure' in message && message.failure?.code === 'CoreCrashed')
      Object.assign(executor, { leaving: true, mayStay: false })
    if (message.type === 'reply') executor.calls.settle(message, payload)
    if (message.type === 'stall' && this.#busy) this.emit('stall', fromFailure(message.failure))
    if (message.type === 'samples') this.emit('samples', message)
    if (message.type === 'warning') this.emit('warning', message.message)
    if (message.type !== 'leaving') return
    const allowStay = (mayStay: boolean) => {
      executor.mayStay = mayStay
      if (!this.#busy) this.#releaseLeavers()
    }
    executor.leaving = true
    this.emit('change')
    allowStay(true)
    setTimeout(allowStay, MAX_STAY_MS, false).unref()
  }

  get #staying(): RemoteExecutor[] {
    const hasHeir = this.available.length > 0
    return [...this.#executors.values()].filter((executor) => hasHeir && executor.mayStay && this.isNeeded?.(executor))
  }

  #releaseLeavers(): void {
    const staying = this.#staying
    for (const executor of this.#executors.values()) {
      const { leaving, channel } = executor
      if (!leaving || staying.includes(executor)) continue
      channel.send({ type: 'release' })
      channel.close('released')
    }
  }

  #remove(executor: RemoteExecutor, reason: string): void {
    this.#executors.delete(executor.id)
    executor.calls.fail(
      new MillraceError('ExecutorLost', `Executor ${executor.id} was lost: ${reason}.`, { retriable: true }),
    )
    if (this.#claim === undefined) return
    if (reason === 'released') this.#log.info({ executor: executor.id }, 'An executor left')
    else this.#log.warn({ executor: executor.id }, `An executor was lost: ${reason}`)
    this.emit('change')
  }
}

function mismatch(hello: Hello, own: JobIdentity): string | undefined {
  if (hello.protocol !== PROTOCOL_VERSION) return 'it runs another version of Millrace.'
  if (hello.revision !== own.revision)
    return 'it belongs to another revision of the job. This passes once a rollout ends.'
  if (hello.codeHash !== own.codeHash)
    return "its code differs from the driver's. Give spec.image a tag that does not move."
  if (hello.graphHash === own.graphHash) return undefined
  return "its graph differs from the driver's. defineJob must declare the same streams in every process."
}
