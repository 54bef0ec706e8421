import { expect, test } from 'vitest'
import { answer, scriptedApi } from './scripted-api.ts'

const GET = { method: 'GET', path: '/things' }

test('requests share a connection, and each carries fresh credentials', async () => {
  const { transport, requests } = await scriptedApi([answer(200, { n: 1 }), answer(200, { n: 2 })])
  expect([await transport.send(GET), await transport.send(GET)]).toEqual([{ n: 1 }, { n: 2 }])
  expect(requests[1].port).toBe(requests[0].port)
  expect(requests.map(({ headers }) => headers.authorization)).toEqual(['Bearer secret-0', 'Bearer secret-1'])
})

test.for([
  [403, 'ApiForbidden', false],
  [409, 'ApiConflict', false],
  [422, 'ApiInvalid', false],
  [429, 'ApiUnavailable', true],
  [503, 'ApiUnavailable', true],
])('%i is %s', async ([status, code, retriable]) => {
  const { transport } = await scriptedApi([answer(status, { message: 'the reason' })])
  const message = `Kubernetes answered ${status} to GET /things: the reason`
  await expect(transport.send(GET)).rejects.toMatchObject({ code, retriable, message })
})

test.for([
  ['silence', () => {}, /nothing came within 300 ms/],
  ['a body that never ends', (response) => response.write('{'), /nothing came within 300 ms/],
  ['a reset', (response) => response.destroy(), /GET \/things/],
  ["a proxy's error page", (response) => response.writeHead(502).end('<h1>Bad Gateway</h1>'), /Bad Gateway/],
])('%s is a retriable error', async ([, step, message]) => {
  const { transport } = await scriptedApi([step], 300)
  await expect(transport.send(GET)).rejects.toMatchObject({ retriable: true, message: expect.stringMatching(message) })
})

test('a stream joins lines that are split inside a character', async () => {
  const bytes = Buffer.from('"first"\n"é"\n')
  let open
  const { transport } = await scriptedApi([(response) => (open = response).write(bytes.subarray(0, 10))])
  const lines = transport.stream(GET, 10_000)
  expect((await lines.next()).value).toBe('first')
  open.end(bytes.subarray(10))
  expect(await Array.fromAsync(lines)).toEqual(['é'])
})
