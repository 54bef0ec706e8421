import { once } from 'node:events'
import { createServer } from 'node:http'
import type { Address } from '../common/address.ts'

/** Serves GET /healthz until it is disposed. */
export async function serveHealth({ host, port }: Address, isHealthy: () => boolean): Promise<Disposable> {
  const server = createServer((request, response) => {
    if (request.url !== '/healthz') response.writeHead(404).end('Only /healthz is served.\n')
    else if (isHealthy()) response.end('ok\n')
    else response.writeHead(503).end('Still listing jobs and their objects.\n')
  })
  await once(server.listen(port, host), 'listening')
  return { [Symbol.dispose]: () => server.close().closeAllConnections() }
}
