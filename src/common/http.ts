import { createServer, type Server } from 'node:http'

export interface Page {
  status?: number
  /** Default: plain text. */
  type?: string
  body: string
}

export type Routes = Record<string, () => Page | Promise<Page>>

export function probe(isWell: boolean, otherwise = ''): Page {
  return isWell ? { body: 'ok\n' } : { status: 503, body: `${otherwise}\n` }
}

/** A read-only server of fixed paths. */
export function createPageServer(routes: Routes): Server {
  const missing = () => ({ status: 404, body: `Not found. The routes are ${Object.keys(routes).join(', ')}.\n` })
  return createServer((request, response) => {
    const [path = ''] = (request.url ?? '').split('?')
    const send = ({ status = 200, type = 'text/plain; charset=utf-8', body }: Page) =>
      response.writeHead(status, { 'content-type': type, 'x-content-type-options': 'nosniff' }).end(body)
    Promise.resolve()
      .then<Page>(Object.hasOwn(routes, path) ? routes[path]! : missing)
      .then(send, () => send({ status: 500, body: 'The page could not be made.\n' }))
  })
}
