import { once } from 'node:events'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { onTestFinished } from 'vitest'

/** Answers posted forms until the test ends. `answer(form, headers)` gives a status and a body. Resolves to its URL. */
export async function serveForms(answer) {
  const server = createServer((request, response) => {
    void text(request).then((form) => {
      const [status, body] = answer(Object.fromEntries(new URLSearchParams(form)), request.headers)
      response.writeHead(status).end(body)
    })
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  return `http://127.0.0.1:${server.address().port}`
}
