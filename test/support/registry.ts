import { once } from 'node:events'
import { createServer } from 'node:http'
import { onTestFinished } from 'vitest'

/** The routes of Confluent's REST API that Millrace uses. `schemas` is by id; one with a `subject` can be referred to. */
export async function startRegistry(schemas, { login } = {}) {
  const registry = { isDown: false, requests: 0 }
  const server = createServer((request, response) => {
    const send = (status, body) => response.writeHead(status).end(JSON.stringify(body))
    const [, id, subject] =
      /^\/(?:schemas\/ids\/(\d+)|subjects\/(.*)\/versions\/(?:1\?.*|latest))$/.exec(request.url) ?? []
    const schema = id
      ? schemas[id]
      : Object.values(schemas).find((known) => known.subject === decodeURIComponent(subject))
    registry.requests++
    if (registry.isDown) send(503, {})
    else if (login && request.headers.authorization !== `Basic ${btoa(login)}`) send(401, { error_code: 401 })
    else if (schema)
      send(200, {
        id: Number(Object.keys(schemas).find((key) => schemas[key] === schema)),
        ...schema,
        schema: typeof schema.schema === 'string' ? schema.schema : JSON.stringify(schema.schema),
      })
    else send(404, { error_code: id ? 40403 : 40401 })
  }).listen(0, '127.0.0.1')
  onTestFinished(() => server.close().closeAllConnections())
  await once(server, 'listening')
  return Object.assign(registry, { url: `http://127.0.0.1:${server.address().port}` })
}

/** Confluent's wire format around parts that are bytes, or text. */
export const framed = (id, ...parts) =>
  Buffer.concat([Buffer.of(0, 0, 0, id >> 8, id), ...parts.map((part) => Buffer.from(part))])
