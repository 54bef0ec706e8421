import type { Address } from '../../common/address.ts'
import { Calls } from '../rpc/calls.ts'
import type { Channel } from '../rpc/channel.ts'
import type { FromDriver, FromExecutor, Hello, Pull, StageTask, TaskSummary } from '../rpc/messages.ts'

export type ExecutorChannel = Channel<FromExecutor, FromDriver>

/** One connection of one executor. When it closes, every call on it fails. */
export class RemoteExecutor {
  readonly id: string
  readonly cores: number
  readonly shuffle: Address
  readonly channel: ExecutorChannel
  readonly calls = new Calls()
  /** It has been told to stop, and waits to be released. */
  leaving = false

  constructor({ id, cores, shuffle }: Hello, channel: ExecutorChannel) {
    this.id = id
    this.cores = cores
    this.shuffle = shuffle
    this.channel = channel
  }

  async run(core: number, task: StageTask): Promise<TaskSummary> {
    return (await this.calls.start<TaskSummary>((call) => this.channel.send({ type: 'run', call, core, task }))).value
  }

  async pull(core: number, pull: Pull): Promise<Uint8Array> {
    return (await this.calls.start((call) => this.channel.send({ type: 'pull', call, core, pull }))).payload!
  }

  endRun(): void {
    this.channel.send({ type: 'endRun' })
  }
}
