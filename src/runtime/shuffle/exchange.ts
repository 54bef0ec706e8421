import type { Server, Socket } from 'node:net'
import { type Address, formatAddress } from '../../common/address.ts'
import { MillraceError } from '../../common/errors.ts'
import { listen } from '../../common/listen.ts'
import { LIMITS } from '../core/attempt.ts'
import { answer, Calls, type Reply } from '../rpc/calls.ts'
import { Channel } from '../rpc/channel.ts'
import { createKeyedServer, dial, type Key } from '../rpc/secure.ts'
import { type ShuffleData, ShuffleStore, type Wanted } from './chunks.ts'

/** From one executor to another: for shuffle data, or for what a source's service holds. */
type PeerRequest = { call: number } & ({ wanted: Wanted } | { ofService: unknown })

interface Peer {
  channel: Channel<Reply, PeerRequest>
  calls: Calls
}

const MAX_PEERS = 2048

/**
 * Holds what this executor's cores wrote to the current attempt's shuffles, serves it to the other executors, and fetches
 * theirs. It lives on the main thread, so a core that is busy with user code holds up nobody.
 */
export class ShuffleExchange {
  readonly store = new ShuffleStore()
  readonly #key: Key
  readonly #server: Server
  readonly #peers = new Map<string, Peer>()
  readonly #clients = new Set<Channel<PeerRequest, Reply>>()
  readonly #find: (request: unknown) => Promise<Buffer | undefined>
  #self = ''

  /** `find` answers other executors for this one's source service. */
  constructor(key: Key, find: (request: unknown) => Promise<Buffer | undefined>) {
    this.#find = find
    this.#key = key
    this.#server = createKeyedServer(key, (socket) => this.#serve(socket))
  }

  async listen(address: Address): Promise<Address> {
    this.#server.maxConnections = MAX_PEERS
    const bound = await listen(this.#server, address)
    this.#self = formatAddress(bound)
    return bound
  }

  async fetch(writer: Address, wanted: Wanted): Promise<ShuffleData> {
    if (formatAddress(writer) === this.#self) return this.#chunk(wanted, Infinity)
    const { channel, calls } = this.#peer(writer)
    const { value, payload } = await calls.start<ShuffleData['pieces']>((call) => channel.send({ call, wanted }))
    return { pieces: value, bytes: payload! }
  }

  async askService(peer: Address, request: unknown): Promise<Buffer | undefined> {
    if (formatAddress(peer) === this.#self) return undefined
    const { channel, calls } = this.#peer(peer)
    const { payload } = await calls.start((call) => channel.send({ call, ofService: request }))
    return payload?.length ? Buffer.from(payload) : undefined
  }

  close(): void {
    this.#server.close()
    for (const { channel } of this.#peers.values()) channel.close('the executor is stopping')
    for (const channel of this.#clients) channel.close('the executor is stopping')
  }

  #chunk(wanted: Wanted, maxBytes: number): ShuffleData {
    const chunk = this.store.chunk(wanted, maxBytes)
    if (chunk === undefined) throw shuffleLost(this.#self, 'it no longer has the data')
    return chunk
  }

  #serve(socket: Socket): void {
    const channel: Channel<PeerRequest, Reply> = new Channel(socket, {
      onMessage: (request) => {
        const work = async () => {
          if ('ofService' in request) return { value: null, payload: await this.#find(request.ofService) }
          const { pieces, bytes } = this.#chunk(request.wanted, LIMITS.chunkBytes)
          return { value: pieces, payload: bytes }
        }
        void answer(request.call, work, (reply, payload) => channel.send(reply, payload))
      },
      onClose: () => this.#clients.delete(channel),
    })
    this.#clients.add(channel)
  }

  #peer(address: Address): Peer {
    const key = formatAddress(address)
    const known = this.#peers.get(key)
    if (known) return known
    const calls = new Calls()
    const channel = new Channel<Reply, PeerRequest>(dial(address, this.#key), {
      onMessage: (reply, payload) => calls.settle(reply, payload),
      onClose: (reason) => {
        this.#peers.delete(key)
        calls.fail(shuffleLost(key, reason))
      },
    })
    this.#peers.set(key, { channel, calls })
    return { channel, calls }
  }
}

export function shuffleLost(executor: string, reason: string): MillraceError {
  const message = `Cannot fetch shuffle data from the executor at ${executor}: ${reason}. If this lasts, check that executors can reach each other.`
  return new MillraceError('ShuffleLost', message, { retriable: true })
}
