import { once } from 'node:events'
import type { Client, Exception, Stat } from 'node-zookeeper-client'
import type { Connection } from './find.ts'
import { Session } from './session.ts'

const NO_NODE = -101
const BAD_VERSION = -103
const NODE_EXISTS = -110
/** Versions count up from 0, and -1 matches any. */
const NO_VERSION = -2

export interface ZooNode {
  data: Buffer
  version: number
  /** The transaction that last changed it, which is never used twice. */
  changedIn: string
}

type Callback<Value> = (error: Error | Exception | null | undefined, value: Value) => void

const errorCode = (error: unknown) => (error as Partial<Exception> | undefined)?.getCode?.()

/** The few calls that Millrace makes. Its client speaks neither TLS nor SASL; a login is ZooKeeper's digest scheme. */
export class ZooKeeper {
  readonly #connection: Connection<'zooKeeper'>
  readonly #session: Session<Client>

  constructor(connection: Connection<'zooKeeper'>) {
    const { name, addresses, username, password } = connection
    this.#connection = connection
    this.#session = new Session({
      label: `The ZooKeeper connection "${name}" to ${addresses.join()}`,
      async create() {
        const client = (await import('node-zookeeper-client')).default.createClient(addresses.join(), {
          sessionTimeout: 10_000,
          spinDelay: 200,
        })
        if (username !== undefined) client.addAuthInfo('digest', Buffer.from(`${username}:${password}`))
        return client
      },
      connect(client) {
        client.connect()
        return once(client, 'connected')
      },
      destroy: (client) => client.close(),
      isAnswer: (error) => [NO_NODE, BAD_VERSION, NODE_EXISTS].includes(errorCode(error) ?? 0),
    })
  }

  get(path: string): Promise<ZooNode | undefined> {
    return this.#call<ZooNode>((client, done) =>
      client.getData(this.#full(path), (error, data, stat) => done(error, stat && toNode(data, stat))),
    )
  }

  /** A follower may answer `get` from the past. The client has no `sync`, but a write that fails also passes the leader. */
  async getLatest(path: string): Promise<ZooNode | undefined> {
    await this.set(path, Buffer.alloc(0), NO_VERSION)
    return this.get(path)
  }

  /** None if the node is missing. */
  async children(path: string): Promise<string[]> {
    return (await this.#call<string[]>((client, done) => client.getChildren(this.#full(path), done))) ?? []
  }

  /** Undefined if the node is missing, or has another version. -1 matches any. */
  set(path: string, data: Buffer, version: number): Promise<ZooNode | undefined> {
    return this.#call<ZooNode>((client, done) =>
      client.setData(this.#full(path), data, version, (error, stat) => done(error, stat && toNode(data, stat))),
    )
  }

  /** With its parents. False if it exists. With `isPrivate` and a login, only that login may use it. */
  async create(path: string, data: Buffer, isPrivate: boolean): Promise<boolean> {
    const { ACL, CreateMode } = (await import('node-zookeeper-client')).default as unknown as {
      ACL: Record<string, never[]>
      CreateMode: { PERSISTENT: number }
    }
    const acls =
      (isPrivate && this.#connection.username !== undefined ? ACL.CREATOR_ALL_ACL : ACL.OPEN_ACL_UNSAFE) ?? []
    const full = this.#full(path)
    await this.#call<string>((client, done) => client.mkdirp(full.slice(0, full.lastIndexOf('/')), done))
    return (
      (await this.#call<string>((client, done) => client.create(full, data, acls, CreateMode.PERSISTENT, done))) !==
      undefined
    )
  }

  close(): void {
    this.#session.close()
  }

  #full(path: string): string {
    return (this.#connection.chroot ?? '') + path
  }

  #call<Value>(start: (client: Client, done: Callback<Value>) => void): Promise<Value | undefined> {
    const called = this.#session.use(
      (client) =>
        new Promise<Value>((resolve, reject) =>
          start(client, (error, value) => (error ? reject(error as Error) : resolve(value))),
        ),
    )
    return called.catch((error: unknown) => {
      if (errorCode(error) === undefined) throw error
      return undefined
    })
  }
}

function toNode(data: Buffer | undefined, { version, mzxid }: Stat): ZooNode {
  return { data: data ?? Buffer.alloc(0), version, changedIn: Buffer.from(mzxid as unknown as Buffer).toString('hex') }
}
