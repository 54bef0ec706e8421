import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { onTestFinished } from 'vitest'
import { freePort } from '../../../dev/ports.ts'
import { WireReader, WireWriter } from '../../../src/kafka/protocol/wire.ts'

export const API = {
  Produce: 0,
  Fetch: 1,
  ListOffsets: 2,
  Metadata: 3,
  OffsetCommit: 8,
  FindCoordinator: 10,
  ApiVersions: 18,
  InitProducerId: 22,
  AddPartitionsToTxn: 24,
  EndTxn: 26,
  DescribeConfigs: 32,
}

function onFrames(socket, handle) {
  let pending = Buffer.alloc(0)
  socket.on('data', (chunk) => {
    pending = Buffer.concat([pending, chunk])
    while (pending.length >= 4 && pending.length >= 4 + pending.readInt32BE(0)) {
      const size = 4 + pending.readInt32BE(0)
      handle(pending.subarray(0, size))
      pending = pending.subarray(size)
    }
  })
}

const addressBytes = (host, port) =>
  Buffer.concat([Buffer.from(host), Buffer.from(Int32Array.of(port).buffer).swap32()])

/** A response that `change` has changed, for answers that Apache Kafka cannot be made to give. */
export function rewritten(api, { version }, frame, change) {
  const isFlexible = version >= api.flexibleSince
  const header = frame.subarray(0, isFlexible ? 9 : 8)
  const response = api.response.read(new WireReader(frame.subarray(header.length), version, isFlexible))
  change(response)
  const writer = new WireWriter(version, isFlexible)
  writer.raw(header)
  api.response.write(writer, response)
  const changed = writer.finish()
  changed.writeInt32BE(changed.length - 4)
  return changed
}

/** Sends a request on a connection of its own. It ends when the broker has answered, or cannot be reached. */
function deliver(port, frame) {
  return new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1').setTimeout(5000)
    for (const event of ['data', 'error', 'timeout']) socket.on(event, () => socket.destroy())
    socket.on('close', resolve).write(frame)
  })
}

/** Stands between a job and real brokers, for faults of the network. The first broker appears to live at `advertised`. */
export class KafkaProxy {
  /**
   * Gets `{ api, version, frame, hangUp, deliver }`, and may return false to swallow the request, or a promise to hold
   * it up. `deliver` sends it to its broker again, or late, as a network that had kept it would.
   */
  onRequest = async (_request) => true
  /** May change a response in place, return another, or return false to swallow it. */
  onResponse = (_api, _frame, _request) => {}
  /** How many requests of each API have passed. */
  counts = {}
  /** By a broker's port, where it appears to live. */
  #routes = new Map()
  #servers = new Map()

  static async to(brokers) {
    const proxy = new KafkaProxy()
    onTestFinished(() => [...proxy.#servers.keys()].forEach((port) => proxy.close(port)))
    for (const broker of brokers.split(',')) {
      const [upstream, port] = [Number(broker.split(':')[1]), await freePort()]
      proxy.#routes.set(upstream, { host: '127.0.0.1', port })
      await proxy.listen(port, upstream)
    }
    proxy.port = proxy.advertised.port
    proxy.servers = Array.from(proxy.#routes.values(), ({ port }) => `127.0.0.1:${port}`).join()
    return proxy
  }

  get advertised() {
    return this.#routes.values().next().value
  }

  set advertised(address) {
    this.#routes.set(this.#routes.keys().next().value, address)
  }

  portFor(brokerPort) {
    return this.#routes.get(brokerPort).port
  }

  async listen(port = this.port, upstream = this.#routes.keys().next().value) {
    const links = new Set()
    const server = createServer((socket) => {
      const link = this.#relay(socket, upstream)
      links.add(link)
      socket.on('close', () => links.delete(link))
    }).listen(port, '127.0.0.1')
    this.#servers.set(port, { server, links })
    await once(server, 'listening')
    return this
  }

  close(port = this.port) {
    const { server, links } = this.#servers.get(port)
    this.#servers.delete(port)
    server.close()
    for (const link of links) link.destroy()
  }

  /** Open connections stay open and carry nothing more, as behind a load balancer that has forgotten them. */
  forgetConnections() {
    for (const { links } of this.#servers.values()) for (const link of links) link.isForgotten = true
  }

  #relay(client, upstream) {
    const broker = connect(upstream, '127.0.0.1').setNoDelay(true)
    const link = { isForgotten: false, destroy: () => [client, broker].forEach((socket) => socket.destroy()) }
    const requests = []
    let turn = Promise.resolve()
    for (const socket of [client.setNoDelay(true), broker]) socket.on('error', link.destroy).on('close', link.destroy)
    const pass = async (frame) => {
      if (link.isForgotten) return
      const [api, version] = [frame.readInt16BE(4), frame.readInt16BE(6)]
      const request = { api, version, frame, hangUp: link.destroy, deliver: () => deliver(upstream, frame) }
      if ((await this.onRequest(request)) === false) return void (link.isForgotten = true)
      requests.push(request)
      this.counts[api] = (this.counts[api] ?? 0) + 1
      broker.write(frame)
    }
    onFrames(client, (frame) => (turn = turn.then(() => pass(frame))))
    onFrames(broker, (frame) => {
      const request = requests.shift()
      if (request.api === API.Metadata || request.api === API.FindCoordinator) this.#readdress(frame)
      const answer = this.onResponse(request.api, frame, request)
      if (answer === false) link.isForgotten = true
      if (!link.isForgotten) client.write(Buffer.isBuffer(answer) ? answer : frame)
    })
    return link
  }

  #readdress(frame) {
    for (const [upstream, { host, port }] of this.#routes) {
      const at = frame.indexOf(addressBytes('127.0.0.1', upstream))
      if (at >= 0) addressBytes(host, port).copy(frame, at)
    }
  }
}
