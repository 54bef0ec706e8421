import { createServer, type Server, type ServerResponse } from 'node:http'

export interface Page {
  status?: number
  /** Default: plain text. */
  type?: string
  /** A function takes the response over. */
  body: string | Buffer | ((response: ServerResponse) => void)
}

export type Routes = Record<string, (query: URLSearchParams) => Page | Promise<Page>>

const MAX_CONNECTIONS = 256
/** A page may load nothing from elsewhere, and run nothing but its own script. */
export const SAFETY_HEADERS = {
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
  const server = createServer(({ method, url }, response) => {
    const send = ({ status = 200, type = 'text/plain; charset=utf-8', body }: Page) => {
      response.writeHead(status, { 'content-type': type, ...SAFETY_HEADERS })
      if (typeof body === 'function') body(response)
      else response.end(body)
    }
    answer(method, url).then(send, () => send({ status: 500, body: 'The page could not be made.\n' }))
  })
  server.maxConnections = MAX_CONNECTIONS
  return server
}
