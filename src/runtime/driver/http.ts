import { createServer, type Server } from 'node:http'
import type { Progress } from './progress.ts'

/** Health does not depend on Kafka or on executors: they could not reach a driver that is not ready. */
export function createStatusServer(progress: Progress): Server {
  return createServer((request, response) => {
    const send = (status: number, type: string, body: string) =>
      response
        .writeHead(status, { 'content-type': `${type}; charset=utf-8`, 'x-content-type-options': 'nosniff' })
        .end(`${body}\n`)
    const [path] = (request.url ?? '').split('?')
    if (path === '/healthz') send(200, 'text/plain', 'ok')
    else if (path === '/api/status') send(200, 'application/json', JSON.stringify(progress.current))
    else send(404, 'text/plain', 'Not found. The routes are /healthz and /api/status.')
  })
}
