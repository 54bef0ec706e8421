import { createServer, type Server, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'

export interface Page {
  status?: number
  /** Default: plain text. */
  type?: string
  /** A function takes the response over. */
  body: string | Buffer | ((response: ServerResponse) => void)
}

export type Routes = Record<string, (query: URLSearchParams) => Page | Promise<Page>>

const MAX_CONNECTIONS = 256
const LOCAL_HOST = /^(localhost|127\.0\.0\.1|\[::1\])(:\d+)?$/i
/** A page may load nothing from elsewhere, and run nothing but its own script. */
const SAFETY_HEADERS = {
  'content-security-policy': "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'",
  'x-content-type-options': 'nosniff',
  'cache-control': 'no-store',
}

export function probe(isWell: boolean, otherwise = ''): Page {
  return isWell ? { body: 'ok\n' } : { status: 503, body: `${otherwise}\n` }
}

export function json(value: unknown, status = 200): Page {
  return { status, type: 'application/json; charset=utf-8', body: `${JSON.stringify(value)}\n` }
}

/** A read-only server of fixed paths. */
export function createPageServer(routes: Routes): Server {
  const answer = async (method = '', url = ''): Promise<Page> => {
    const [path = '', query] = url.split('?')
    if (method !== 'GET' && method !== 'HEAD') return { status: 405, body: 'This server is read-only.\n' }
    if (Object.hasOwn(routes, path)) return routes[path]!(new URLSearchParams(query))
    return { status: 404, body: `Not found. The routes are ${Object.keys(routes).join(', ')}.\n` }
  }
  const server = createServer(({ method, url, headers }, response) => {
    const send = ({ status = 200, type = 'text/plain; charset=utf-8', body }: Page) => {
      response.writeHead(status, { 'content-type': type, ...SAFETY_HEADERS })
      if (typeof body === 'function') body(response)
      else response.end(body)
    }
    // A site elsewhere can point its own name at loopback, and would then be allowed to read the answers.
    const isLoopback = (server.address() as AddressInfo | null)?.address === '127.0.0.1'
    if (isLoopback && !LOCAL_HOST.test(headers.host ?? ''))
      return send({ status: 403, body: 'Use localhost as the host.\n' })
    answer(method, url).then(send, () => send({ status: 500, body: 'The page could not be made.\n' }))
  })
  server.maxConnections = MAX_CONNECTIONS
  return server
}
