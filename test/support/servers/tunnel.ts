import { once } from 'node:events'
import { createServer } from 'node:http'
import { connect } from 'node:net'
import { pipeline } from 'node:stream'
import { onTestFinished } from 'vitest'

/** An HTTP proxy that leads to one server only. `cut` ends its connections, and says how many there were. */
export async function startTunnel({ hostname, port }) {
  const sockets = new Set()
  const server = createServer().on('connect', (_, socket) => {
    sockets.add(socket)
    socket.write('HTTP/1.1 200 OK\r\n\r\n')
    pipeline(socket, connect(Number(port), hostname), socket, () => sockets.delete(socket))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const cut = () => Array.from(sockets, (socket) => socket.destroy()).length
  onTestFinished(() => void (cut(), server.close()))
  return { url: `http://127.0.0.1:${server.address().port}`, cut }
}
