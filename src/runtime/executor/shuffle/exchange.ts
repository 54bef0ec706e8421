import type { Server, Socket } from 'node:net'
import { type Address, formatAddress } from '../../../common/address.ts'
import { MillraceError } from '../../../common/errors.ts'
import { listen } from '../../../common/listen.ts'
import { answer, Calls, type Reply } from '../../rpc/calls.ts'
import { Channel, checkPayloadSize } from '../../rpc/channel.ts'
import type { PeerRequest } from '../../rpc/messages.ts'
import { createKeyedServer, dial, type Key } from '../../rpc/secure.ts'
import { BlockStore, type Wanted } from './block-store.ts'
import type { Block } from './blocks.ts'

interface Peer {
  channel: Channel<Reply, PeerRequest>
  calls: Calls
}

const MAX_PEERS = 2048

/**
 * Holds what this executor's cores wrote to the current run's shuffles, serves it to the other executors, and fetches
 * theirs. It lives on the main thread, so a core that is busy with user code holds up nobody.
 */
export class ShuffleExchange {
  readonly store = new BlockStore()
  readonly #key: Key
  readonly #server: Server
  readonly #peers = new Map<string, Peer>()
  readonly #clients = new Set<Channel<PeerRequest, Reply>>()
  readonly #received: (id: string) => Promise<Buffer | undefined>
  #self = ''

  /** It also serves the blocks of this executor's receivers. */
  constructor(key: Key, received: (id: string) => Promise<Buffer | undefined>) {
    this.#received = received
    this.#key = key
    this.#server = createKeyedServer(key, (socket) => this.#serve(socket))
  }

  async listen(address: Address): Promise<Address> {
    this.#server.maxConnections = MAX_PEERS
    const bound = await listen(this.#server, address)
    this.#self = formatAddress(bound)
    return bound
  }

  fetch(writers: readonly Address[], wanted: Wanted): Promise<Block[]> {
    return Promise.all(
      writers.map(async (writer) => {
        if (formatAddress(writer) === this.#self) return this.#select(wanted)
        const { channel, calls } = this.#peer(writer)
        const { value, payload } = await calls.start<Block['pieces']>((call) => channel.send({ call, ...wanted }))
        return { pieces: value, bytes: new Uint8Array(payload ?? []) }
      }),
    )
  }

  async fetchReceived(holder: Address, block: string): Promise<Buffer | undefined> {
    if (formatAddress(holder) === this.#self) return undefined
    const { channel, calls } = this.#peer(holder)
    const { payload } = await calls.start((call) => channel.send({ call, block }))
    return payload?.length ? Buffer.from(payload) : undefined
  }

  close(): void {
    this.#server.close()
    for (const { channel } of this.#peers.values()) channel.close('the executor is stopping')
    for (const channel of this.#clients) channel.close('the executor is stopping')
  }

  #select(wanted: Wanted): Block {
    const block = this.store.select(wanted)
    if (block === undefined) throw shuffleLost(this.#self, 'it no longer has the data')
    checkPayloadSize(
      block.bytes.length,
      "One executor's shuffle data for one core",
      'Use more cores, or smaller batches.',
    )
    return block
  }

  #serve(socket: Socket): void {
    const channel: Channel<PeerRequest, Reply> = new Channel(socket, {
      onMessage: (request) => {
        const work = async () => {
          if ('block' in request) return { value: null, payload: await this.#received(request.block) }
          const { pieces, bytes } = this.#select(request)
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

function shuffleLost(executor: string, reason: string): MillraceError {
  const message = `Cannot fetch shuffle data from the executor at ${executor}: ${reason}. If this lasts, check that executors can reach each other.`
  return new MillraceError('ShuffleLost', message, { retriable: true })
}
