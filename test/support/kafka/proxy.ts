import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { onTestFinished } from 'vitest'
import { freePort } from '../ports.ts'

export const API = {
  Produce: 0,
  Fetch: 1,
  ListOffsets: 2,
  Metadata: 3,
  OffsetCommit: 8,
  FindCoordinator: 10,
  AddPartitionsToTxn: 24,
  EndTxn: 26,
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

/** Stands between a job and one real broker, for faults of the network. The broker appears to live at `advertised`. */
export class KafkaProxy {
  /** May change a response in place, or return false to swallow it. */
  onResponse = (_api, _frame) => {}
  /** How many requests of each API have passed. */
  counts = {}
  #upstream
  #servers = new Map()

  static async to(broker) {
    const proxy = new KafkaProxy()
    proxy.#upstream = Number(broker.split(':')[1])
    proxy.port = await freePort()
    proxy.servers = `127.0.0.1:${proxy.port}`
    proxy.advertised = { host: '127.0.0.1', port: proxy.port }
    onTestFinished(() => [...proxy.#servers.keys()].forEach((port) => proxy.close(port)))
    return proxy.listen()
  }

  async listen(port = this.port) {
    const links = new Set()
    const server = createServer((socket) => links.add(this.#relay(socket))).listen(port, '127.0.0.1')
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

  #relay(client) {
    const broker = connect(this.#upstream, '127.0.0.1').setNoDelay(true)
    const link = { isForgotten: false, destroy: () => [client, broker].forEach((socket) => socket.destroy()) }
    const apis = []
    for (const socket of [client.setNoDelay(true), broker]) socket.on('error', link.destroy).on('close', link.destroy)
    onFrames(client, (frame) => {
      if (link.isForgotten) return
      const api = frame.readInt16BE(4)
      apis.push(api)
      this.counts[api] = (this.counts[api] ?? 0) + 1
      broker.write(frame)
    })
    onFrames(broker, (frame) => {
      const api = apis.shift()
      const at =
        api === API.Metadata || api === API.FindCoordinator
          ? frame.indexOf(addressBytes('127.0.0.1', this.#upstream))
          : -1
      if (at >= 0) addressBytes(this.advertised.host, this.advertised.port).copy(frame, at)
      if (this.onResponse(api, frame) === false) link.isForgotten = true
      if (!link.isForgotten) client.write(frame)
    })
    return link
  }
}
