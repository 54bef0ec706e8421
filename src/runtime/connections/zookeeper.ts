import { type EventEmitter, once } from 'node:events'
import type { Socket } from 'node:net'
import type { ACL, Client, Exception, Stat } from 'node-zookeeper-client'
import { messageOf } from '../../common/errors.ts'
import type { Connection } from './find.ts'
import { connectWithin, Session } from './session.ts'

const NO_NODE = -101
const NO_AUTH = -102
const BAD_VERSION = -103
const NODE_EXISTS = -110
/** The library predates these, and throws on them. */
const NEWER_ERRORS: Record<string, string> = {
  '-124': 'it demands SASL, which Millrace does not speak',
  '-125': 'a quota of the node is used up',
  '-127': 'it is overloaded',
}
/** Versions count up from 0, and -1 matches any. */
const NO_VERSION = -2
const PERSISTENT = 0

export interface ZooNode {
  data: Buffer
  version: number
  /** The transaction that last changed it, which is never used twice. */
  changedIn: string
}

type Callback<Value> = (error: Error | Exception | null | undefined, value: Value) => void

const errorCode = (error: unknown) => (error as Partial<Exception> | undefined)?.getCode?.()

export type Ensemble = Pick<Connection<'zooKeeper'>, 'name' | 'addresses' | 'chroot'> &
  Partial<Pick<Connection<'zooKeeper'>, 'username' | 'password'>>

/** One entry of a node's ACL. `permission` has a bit for each of read, write, create, delete and admin. */
export interface Grant {
  permission: number
  id: { scheme: string; id: string }
}

const ALL = 31
const TO_ANYONE: Grant = { permission: ALL, id: { scheme: 'world', id: 'anyone' } }
/** The server puts each login of the session in its place. */
export const TO_OWN_LOGINS: Grant = { permission: ALL, id: { scheme: 'auth', id: '' } }

/** Whether a call failed because the node's ACL does not allow it. */
export const isNotAllowed = (error: unknown) => errorCode((error as Error).cause) === NO_AUTH

/** As ZooKeeper's digest scheme takes it. */
export const digestLoginOf = ({ username, password }: Pick<Ensemble, 'username' | 'password'>) =>
  username === undefined ? undefined : `${username}:${password}`

const library = async () => (await import('node-zookeeper-client')).default

/** The few calls that Millrace makes. Its client speaks neither TLS nor SASL; a login is ZooKeeper's digest scheme. */
export class ZooKeeper {
  readonly #ensemble: Ensemble
  readonly #session: Session<Client>

  /** A session may have several `logins`. Default: the ensemble's own, as it is at each connect. */
  constructor(ensemble: Ensemble, logins?: readonly string[]) {
    const { name, addresses } = ensemble
    this.#ensemble = ensemble
    this.#session = new Session({
      label: `The ZooKeeper connection "${name}" to ${addresses.join()}`,
      async open() {
        const client = (await library()).createClient(addresses.join(), { sessionTimeout: 10_000, spinDelay: 200 })
        catchReadErrors(client)
        for (const login of logins ?? [digestLoginOf(ensemble)])
          if (login !== undefined) client.addAuthInfo('digest', Buffer.from(login))
        client.connect()
        await connectWithin(once(client, 'connected'), () => client.close())
        return client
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

  /** False if it exists, or its parent does not. */
  async create(path: string, data: Buffer, grant: Grant): Promise<boolean> {
    const [full, acl] = [this.#full(path), await toAcl([grant])]
    return (await this.#call<string>((client, done) => client.create(full, data, acl, PERSISTENT, done))) !== undefined
  }

  /** The parents are open to anyone, since others share them. */
  async createWithParents(path: string, data: Buffer, grant = TO_ANYONE): Promise<boolean> {
    const full = this.#full(path)
    await this.#call<string>((client, done) => client.mkdirp(full.slice(0, full.lastIndexOf('/')), done))
    return this.create(path, data, grant)
  }

  /** Undefined if the node is missing. */
  grantsOf(path: string): Promise<Grant[] | undefined> {
    return this.#call<Grant[]>((client, done) =>
      client.getACL(this.#full(path), (error, acl) => done(error, acl as unknown as Grant[])),
    )
  }

  async setGrants(path: string, grants: readonly Grant[]): Promise<void> {
    const acl = await toAcl(grants)
    await this.#call<Stat>((client, done) => client.setACL(this.#full(path), acl, -1, done))
  }

  close(): void {
    this.#session.close()
  }

  #full(path: string): string {
    return (this.#ensemble.chroot ?? '') + path
  }

  #call<Value>(start: (client: Client, done: Callback<Value>) => void): Promise<Value | undefined> {
    const called = this.#session.use((client) => {
      const { promise, resolve, reject } = Promise.withResolvers<Value>()
      const events: EventEmitter = client
      start(client, (error, value) => (error ? reject(error) : resolve(value)))
      events.on('error', reject)
      return promise.finally(() => events.off('error', reject))
    })
    return called.catch((error: unknown) => {
      if (errorCode(error) === undefined) throw error
      return undefined
    })
  }
}

/**
 * The library throws from its socket's listener, which would end the process, on an answer that it cannot read. One is
 * the server's late welcome to a client that was closed while it connected. This makes them `error` events.
 */
function catchReadErrors(client: EventEmitter): void {
  const { connectionManager: manager } = client as EventEmitter & {
    connectionManager: { socket: Socket; onSocketData(bytes: Buffer): void }
  }
  const read = manager.onSocketData.bind(manager)
  client.setMaxListeners(0).on('error', () => {})
  manager.onSocketData = (bytes) => {
    try {
      read(bytes)
    } catch (error) {
      const message = messageOf(error)
      client.emit('error', new Error(NEWER_ERRORS[message.replace('Unknown code: ', '')] ?? message, { cause: error }))
      manager.socket.destroy()
    }
  }
}

async function toAcl(grants: readonly Grant[]): Promise<ACL[]> {
  const { ACL, Id } = await library()
  return grants.map(({ permission, id }) => new ACL(permission, new Id(id.scheme, id.id)))
}

function toNode(data: Buffer | undefined, { version, mzxid }: Stat): ZooNode {
  return { data: data ?? Buffer.alloc(0), version, changedIn: Buffer.from(mzxid as unknown as Buffer).toString('hex') }
}
