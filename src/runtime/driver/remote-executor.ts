import type { Address } from '../../common/address.ts'
import type { ReceiverRequest } from '../receiver/messages.ts'
import { Calls, type Result } from '../rpc/calls.ts'
import type { Channel } from '../rpc/channel.ts'
import type { CoreRequest, FromDriver, FromExecutor, Hello, NodeAddress } from '../rpc/messages.ts'
import type { Executor } from './placement/assignment.ts'

export type ExecutorChannel = Channel<FromExecutor, FromDriver>

/** One connection of one executor. When it closes, every call on it fails. */
export class RemoteExecutor implements Executor {
  readonly id: string
  readonly cores: number
  readonly shuffle: Address
  readonly node: NodeAddress | undefined
  readonly channel: ExecutorChannel
  readonly calls = new Calls()
  /** It has been told to stop, and waits to be released. */
  leaving = false

  constructor({ id, cores, shuffle, node }: Hello, channel: ExecutorChannel) {
    this.node = node
    this.id = id
    this.cores = cores
    this.shuffle = shuffle
    this.channel = channel
  }

  call<Value>(core: number, request: CoreRequest, payload?: Uint8Array): Promise<Result<Value>> {
    return this.calls.start((call) => this.channel.send({ type: 'call', call, core, request }, payload))
  }

  async askReceivers<Value>(request: ReceiverRequest): Promise<Value> {
    return (await this.calls.start<Value>((call) => this.channel.send({ type: 'receiver', call, request }))).value
  }

  endRun(): void {
    this.channel.send({ type: 'endRun' })
  }
}
