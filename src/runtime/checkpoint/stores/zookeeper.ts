import type { CheckpointStore, JobName, Stored, WriteResult } from '../../../api/checkpoint-store.ts'
import type { Connection } from '../../connections/find.ts'
import { ZooKeeper, type ZooNode } from '../../connections/zookeeper.ts'

/** A version starts again when a node is created anew, so the token also has the transaction that wrote it. */
const tokenOf = (node: ZooNode | undefined) => (node ? `${node.version}:${node.changedIn}` : '')

/** One node for each job. */
export class ZooKeeperStore implements CheckpointStore {
  readonly location: string
  /** A server's default `jute.maxbuffer`, less the rest of a request. */
  readonly maxBytes = 1_040_000
  readonly #zooKeeper: ZooKeeper
  readonly #path: string

  constructor(connection: Connection<'zooKeeper'>, { namespace, name }: JobName) {
    this.#path = `/millrace/${namespace}/${name}`
    this.location = `the node ${this.#path} of ZooKeeper connection "${connection.name}"`
    this.#zooKeeper = new ZooKeeper(connection)
  }

  async read(): Promise<Stored> {
    const node = await this.#zooKeeper.getLatest(this.#path)
    return { text: node?.data.toString(), token: tokenOf(node) }
  }

  async write(text: string, token: string): Promise<WriteResult> {
    const data = Buffer.from(text)
    const seen = await this.#zooKeeper.get(this.#path)
    const before = tokenOf(seen) === token ? seen : await this.#zooKeeper.getLatest(this.#path)
    if (tokenOf(before) !== token) return { kind: 'conflict' }
    const after = before ? await this.#zooKeeper.set(this.#path, data, before.version) : await this.#create(data)
    return after ? { kind: 'written', token: tokenOf(after) } : { kind: 'conflict' }
  }

  close(): void {
    this.#zooKeeper.close()
  }

  async #create(data: Buffer): Promise<ZooNode | undefined> {
    const node = (await this.#zooKeeper.create(this.#path, data, true))
      ? await this.#zooKeeper.get(this.#path)
      : undefined
    return node?.version === 0 ? node : undefined
  }
}
