import { EventEmitter } from 'node:events'
import { connect, createServer } from 'node:net'
import { createServer as createTlsServer } from 'node:tls'
import fc from 'fast-check'
import { describe, expect, it, onTestFinished } from 'vitest'
import { eventually } from '../../../dev/poll.ts'
import { listen } from '../../../src/common/listen.ts'
import { DriverLink } from '../../../src/runtime/executor/driver-link.ts'
import { Channel } from '../../../src/runtime/rpc/channel.ts'
import { createKeyedServer, dial } from '../../../src/runtime/rpc/secure.ts'
import { certificateFor } from '../../support/servers/certificates.ts'

const KEY = () => 'the key'

function channelOnPipe() {
  const seen = { written: [], received: [], closed: undefined }
  const socket = Object.assign(new EventEmitter(), {
    setNoDelay: () => socket,
    write: (bytes) => seen.written.push(bytes),
    end() {},
    destroy() {},
  })
  const channel = new Channel(socket, {
    onMessage: (message, payload) => seen.received.push([message, [...payload]]),
    onClose: (reason) => (seen.closed = reason),
  })
  onTestFinished(() => channel.close('done'))
  return { socket, channel, seen }
}

describe('a channel', () => {
  it('says nothing once it is closed before it has connected, so a dial that was given up ousts no later one', async () => {
    const heard = []
    const server = createServer((socket) =>
      socket.on('data', (bytes) => heard.push(String(bytes))).on('error', () => {}),
    )
    onTestFinished(() => server.close())
    const address = await listen(server, { host: '127.0.0.1', port: 0 })
    const [givenUp, later] = [0, 1].map(() => new Channel(connect(address), { onMessage() {}, onClose() {} }))
    onTestFinished(() => later.close('done'))
    givenUp.send('given up')
    givenUp.close('no answer')
    later.send('later')
    await eventually(() => heard.join().includes('later'))
    expect(heard.join()).not.toContain('given up')
  })

  it('delivers the same messages however the socket splits them', () => {
    const messages = fc.array(fc.tuple(fc.string({ unit: 'grapheme' }), fc.array(fc.nat(255))))
    fc.assert(
      fc.property(messages, fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 }), (sent, sizes) => {
        const { socket, channel, seen } = channelOnPipe()
        for (const [message, payload] of sent) channel.send(message, Uint8Array.from(payload))
        const stream = Buffer.concat(seen.written)
        for (let at = 0, turn = 0; at < stream.length; turn++)
          socket.emit('data', stream.subarray(at, (at += sizes[turn % sizes.length])))
        expect(seen.received).toEqual(sent)
      }),
    )
  })

  it('closes at the header of a frame that is too large', () => {
    const { socket, seen } = channelOnPipe()
    socket.emit('data', Buffer.from('GET / HTTP/1.1'))
    expect(seen.closed).toContain('too large')
  })
})

describe('an executor', () => {
  /** Each connection gets the next welcome, an order that names it, and then `after`. */
  async function ordersFrom(welcomes, after) {
    const channels = []
    const server = createKeyedServer(KEY, (socket) => {
      const welcome = welcomes[channels.length]
      const channel = new Channel(socket, { onMessage() {}, onClose() {} })
      channels.push(channel)
      if (welcome === undefined) return
      channel.send({ type: 'welcome', ...welcome })
      channel.send({ type: 'endRun', from: `${welcome.jobId}${welcome.epoch}` })
      after(channel, socket)
    })
    const orders = []
    const handler = { onOrder: ({ from }) => orders.push(from), onDriverLost() {} }
    const link = new DriverLink(await listen(server, { host: '127.0.0.1', port: 0 }), KEY, {}, handler, {
      debug() {},
      warn() {},
    })
    onTestFinished(() => {
      link.close()
      server.close()
      for (const channel of channels) channel.close('done')
    })
    return orders
  }

  it('refuses a driver with a lower epoch, unless the checkpoint is a new one', async () => {
    const welcomes = [
      ['a', 5],
      ['a', 4],
      ['a', 5],
      ['b', 1],
    ].map(([jobId, epoch]) => ({ jobId, epoch }))
    const orders = await ordersFrom(welcomes, (channel) => channel.close('next'))
    await eventually(() => orders.includes('b1'))
    expect(orders).toEqual(['a5', 'a5', 'b1'])
  })

  it('dials again when its driver falls silent', async () => {
    const orders = await ordersFrom(
      [
        { jobId: 'a', epoch: 1 },
        { jobId: 'a', epoch: 2 },
      ],
      (_, socket) => socket.write('', () => socket.cork()),
    )
    await eventually(() => orders.length === 2)
    expect(orders).toEqual(['a1', 'a2'])
  })
})

describe('a key', () => {
  async function serving(server) {
    onTestFinished(() => void server.close())
    return listen(server, { host: '127.0.0.1', port: 0 })
  }
  const closing = (socket, message) =>
    new Promise((onClose) => new Channel(socket, { onMessage: () => onClose('answered'), onClose }).send(message))

  it('keeps out a peer with another key or with none, before anything that it sends is decoded', async () => {
    const seen = { peers: 0, wrongKeys: 0 }
    const address = await serving(
      createKeyedServer(
        KEY,
        () => seen.peers++,
        () => seen.wrongKeys++,
      ),
    )
    expect(
      await closing(
        dial(address, () => 'another'),
        'hello',
      ),
    ).toContain('the key of another job')
    await closing(connect(address), 'hello')
    expect(seen).toEqual({ peers: 0, wrongKeys: 1 })
  })

  it('is not made up for by a certificate', async () => {
    let peers = 0
    const address = await serving(createTlsServer(await certificateFor('127.0.0.1'), () => peers++))
    await closing(dial(address, KEY), 'hello')
    expect(peers).toBe(0)
  })

  it('hides what is sent', async () => {
    const echo = (socket) => {
      const channel = new Channel(socket, {
        onMessage: (message) => (channel.send(message), channel.close('done')),
        onClose() {},
      })
    }
    const target = await serving(createKeyedServer(KEY, echo))
    const wire = []
    const tap = createServer((client) => {
      const server = connect(target)
      for (const socket of [client, server]) socket.on('data', (bytes) => wire.push(bytes)).on('error', () => {})
      client.pipe(server).pipe(client)
    })
    expect(await closing(dial(await serving(tap), KEY), 'swordfish')).toBe('answered')
    expect(Buffer.concat(wire).toString('latin1')).toMatch(/^(?![^]*swordfish)[^]{200}/)
  })
})
