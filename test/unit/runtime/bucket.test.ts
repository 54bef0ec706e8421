import { createServer } from 'node:http'
import { expect, it, onTestFinished } from 'vitest'
import { MillraceError } from '../../../src/common/errors.ts'
import { listen } from '../../../src/common/listen.ts'
import { BucketStore } from '../../../src/runtime/connections/objects/bucket.ts'

it('a request that is aborted while the bucket is silent fails with the reason of the abort', async () => {
  // This is how a receiver gives up on its write-ahead log. Any error that is not retriable would fail the job.
  const reason = new MillraceError('WriteAheadLogUnavailable', 'It does not answer.', { retriable: true })
  const patience = new AbortController()
  const server = createServer(() => patience.abort(reason))
  const { port } = await listen(server, { host: '127.0.0.1', port: 0 })
  onTestFinished(() => server.close().closeAllConnections())
  const connection = { endpoint: `http://127.0.0.1:${port}`, region: 'test', username: 'user', password: 'password' }
  const stalls = []
  const onStall = (error) => stalls.push(error)
  const store = new BucketStore('s3://bucket/log', connection, { failure: 'StateLogUnavailable', onStall })

  await expect(store.put('block', Buffer.from('bytes'), patience.signal)).rejects.toBe(reason)
  expect(stalls).toEqual([])
})
