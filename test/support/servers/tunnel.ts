import { once } from 'node:events'
import { createServer } from 'node:http'
import { connect } from 'node:net'
import { pipeline } from 'node:stream'
import { onTestFinished } from 'vitest'

/**
 * An HTTP proxy that leads to one server only. `cut` ends its connections, and says how many there were. It then hangs
 * up on as many new ones as it is told.
 */
export async function startTunnel({ hostname, port }) {
  const sockets = new Set()
  let refusals = 0
  const server = createServer().on('connect', (_, socket) => {
    if (refusals-- > 0) return void socket.destroy()
    sockets.add(socket)
    socket.write('HTTP/1.1 200 OK\r\n\r\n')
    pipeline(socket, connect(Number(port), hostname), socket, () => sockets.delete(socket))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const cut = (next = 0) => {
    refusals = next
    return Array.from(sockets, (socket) => socket.destroy()).length
  }
  onTestFinished(() => void (cut(), server.close()))
  return { url: `http://127.0.0.1:${server.address().port}`, cut }
}
