import type { Address } from '../../common/address.ts'
import type { Logger } from '../../common/log.ts'
import { backoff } from '../../common/time.ts'
import { Channel } from '../rpc/channel.ts'
import type { FromDriver, FromExecutor, Hello } from '../rpc/messages.ts'
import { dial, type Key } from '../rpc/secure.ts'

type DriverChannel = Channel<FromDriver, FromExecutor>
export type Order = Exclude<FromDriver, { type: 'welcome' | 'refuse' }>

export interface LinkHandler {
  onWelcome?(): void
  onOrder(order: Order, payload: Buffer, channel: DriverChannel): void
  /** The driver that gave the orders so far is gone, or replaced. */
  onDriverLost(): void
}

/** Past this, a dial that nothing answers is given up for a new one. */
const DIAL_TIMEOUT_MS = 5000
/**
 * A node routes to a driver's pod for up to a second after that has gone, and such a connection never opens.
 * The wait doubles while none does, in case the network or its names are only slow.
 */
const FIRST_CONNECT_MS = 400
/** Failed dials before the reason is worth a log line; fewer are the normal wait for a starting driver. */
const QUIET_DIALS = 24
/** A handover's pause includes one such wait. */
const MAX_REDIAL_MS = 300

/**
 * Keeps an executor connected to the newest driver. On silence it dials again but keeps the old connection until
 * another driver answers, since a driver that is only busy in user code still needs its batch's data.
 */
export class DriverLink {
  readonly #address: Address
  readonly #key: Key
  readonly #hello: Hello
  readonly #handler: LinkHandler
  readonly #log: Logger
  #current: DriverChannel | undefined
  #dialing: DriverChannel | undefined
  #newest = { jobId: '', epoch: 0 }
  #failures = 0
  #connectMs = FIRST_CONNECT_MS
  #lastReason = ''
  #retry: NodeJS.Timeout | undefined
  #closed = false

  constructor(address: Address, key: Key, hello: Hello, handler: LinkHandler, log: Logger) {
    this.#key = key
    this.#address = address
    this.#hello = hello
    this.#handler = handler
    this.#log = log
    this.#dial()
  }

  get channel(): DriverChannel | undefined {
    return this.#current
  }

  close(): void {
    this.#closed = true
    clearTimeout(this.#retry)
    this.#dialing?.close('the executor is stopping')
    this.#current?.close('the executor is stopping')
  }

  #dial(): void {
    if (this.#closed || this.#dialing !== undefined) return
    const socket = dial(this.#address, this.#key).once('connect', () => (this.#connectMs = FIRST_CONNECT_MS))
    const channel: DriverChannel = new Channel(socket, {
      onMessage: (message, payload) => {
        if (message.type === 'welcome') this.#welcome(channel, message)
        else if (message.type === 'refuse') channel.close(`it refused this executor: ${message.reason}`)
        else if (channel === this.#current) this.#handler.onOrder(message, payload, channel)
      },
      onClose: (reason) => this.#lost(channel, reason),
      onSilence: () => this.#dial(),
    })
    this.#dialing = channel
    const giveUp = () => channel === this.#dialing && channel.close('no answer')
    setTimeout(giveUp, DIAL_TIMEOUT_MS).unref()
    setTimeout(() => {
      // While an earlier connection stands, nothing would dial again.
      if (!socket.connecting || channel !== this.#dialing || this.#current) return
      this.#connectMs = Math.min(this.#connectMs * 2, DIAL_TIMEOUT_MS)
      giveUp()
    }, this.#connectMs).unref()
    channel.send({ ...this.#hello, silentEpoch: this.#current && this.#newest.epoch })
  }

  #welcome(channel: DriverChannel, { jobId, epoch }: { jobId: string; epoch: number }): void {
    // Epochs start anew with a new checkpoint, which has a new job id.
    if (jobId === this.#newest.jobId && epoch < this.#newest.epoch) {
      return channel.close(`its epoch ${epoch} is older than ${this.#newest.epoch}`)
    }
    this.#current?.close('another driver answered')
    this.#newest = { jobId, epoch }
    this.#current = channel
    this.#dialing = undefined
    this.#failures = 0
    this.#lastReason = ''
    this.#handler.onWelcome?.()
    this.#log.debug({ epoch }, 'Connected to the driver')
  }

  #lost(channel: DriverChannel, reason: string): void {
    if (channel === this.#dialing) this.#dialing = undefined
    if (channel === this.#current) {
      this.#current = undefined
      this.#handler.onDriverLost()
    }
    if (this.#closed || this.#current !== undefined) return
    if (++this.#failures > QUIET_DIALS && reason !== this.#lastReason) {
      this.#lastReason = reason
      this.#log.warn(`Waiting for the driver: ${reason}`)
    }
    clearTimeout(this.#retry)
    this.#retry = setTimeout(() => this.#current ?? this.#dial(), backoff(this.#failures, 50, MAX_REDIAL_MS))
  }
}
