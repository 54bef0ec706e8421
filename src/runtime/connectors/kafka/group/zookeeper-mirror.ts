import { MillraceError, messageOf } from '../../../../common/errors.ts'
import { backoff, pause } from '../../../../common/time.ts'
import type { PartitionOffset } from '../../../../kafka/groups/offsets.ts'
import { offsetPath } from '../../../connections/kafka-zookeeper.ts'
import type { ZooKeeper } from '../../../connections/zookeeper.ts'

interface ZooKeeperMirrorOptions {
  zooKeeper: ZooKeeper
  groupId: string
  confirm(): Promise<void>
  onChange(): void
}

/** Writes a group's offsets where Kafka 0.8's consumers and tools look for them, in a loop of its own. */
export class ZooKeeperMirror {
  problem: MillraceError | undefined
  readonly #options: ZooKeeperMirrorOptions
  readonly #written = new Map<string, number>()
  readonly #closed = new AbortController()
  #wanted: readonly PartitionOffset[] = []
  #writing: Promise<void> | undefined

  constructor(options: ZooKeeperMirrorOptions) {
    this.#options = options
  }

  update(_partitions: unknown, offsets: readonly PartitionOffset[]): void {
    this.#wanted = offsets
    this.#writing ??= this.#catchUp()
  }

  async leave(): Promise<void> {
    await this.#writing
  }

  close(): void {
    this.#closed.abort()
    this.#options.zooKeeper.close()
  }

  async #catchUp(): Promise<void> {
    const { signal } = this.#closed
    let done: unknown
    for (let failures = 0; done !== this.#wanted && !signal.aborted; this.#options.onChange()) {
      const offsets = this.#wanted
      try {
        await this.#write(offsets)
        done = offsets
        this.problem = undefined
      } catch (error) {
        this.problem = new MillraceError(
          'MirrorBehind',
          `The offsets in ZooKeeper lag behind the checkpoint. ${messageOf(error)}`,
        )
        await pause(backoff(++failures, 100, 3000), signal)
      }
    }
    this.#writing = undefined
  }

  async #write(offsets: readonly PartitionOffset[]): Promise<void> {
    const { zooKeeper, groupId } = this.#options
    await this.#options.confirm()
    const [other] = await zooKeeper.children(`/consumers/${groupId}/ids`)
    if (other !== undefined) {
      this.#written.clear()
      throw new Error(
        `Group ${groupId} has another consumer, ${other}, so its offsets are left alone. Give one of them another group.id.`,
      )
    }
    const writes = offsets.map(async ({ offset, ...partition }) => {
      const path = offsetPath(groupId, partition)
      if (this.#written.get(path) === offset) return
      const data = Buffer.from(String(offset))
      if ((await zooKeeper.set(path, data, -1)) || (await zooKeeper.createWithParents(path, data)))
        this.#written.set(path, offset)
    })
    await Promise.all(writes)
  }
}
