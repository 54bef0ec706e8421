import { once } from 'node:events'
import { createServer } from 'node:net'

/**
 * A free port below the range that the kernel hands to outgoing connections,
 * so that none of those takes it while its server is starting or restarting.
 */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = 10_000 + Math.floor(Math.random() * 22_000)
    const server = createServer().listen(port, '127.0.0.1')
    try {
      await once(server, 'listening')
    } catch {
      continue
    }
    await once(server.close(), 'close')
    return port
  }
}
