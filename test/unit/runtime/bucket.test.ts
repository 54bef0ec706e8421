import { createServer } from 'node:http'
import { expect, it, onTestFinished } from 'vitest'
import { MillraceError } from '../../../src/common/errors.ts'
import { listen } from '../../../src/common/listen.ts'
import { BucketStore } from '../../../src/runtime/connections/objects/bucket.ts'
import { ObjectLog } from '../../../src/runtime/state/log/object-log.ts'

/** A connection to a bucket that takes requests, and answers none. */
async function silentBucket(onRequest) {
  const server = createServer(onRequest)
  const { port } = await listen(server, { host: '127.0.0.1', port: 0 })
  onTestFinished(() => server.close().closeAllConnections())
  return { endpoint: `http://127.0.0.1:${port}`, region: 'test', username: 'user', password: 'password' }
}

// This is how a receiver gives up on its write-ahead log. Any error that is not retriable would fail the job.
it.each([
  ['append', (log, signal) => log.append(0, [{ header: {}, bytes: Buffer.from('a') }], 0, signal)],
  ['extent', (log, signal) => log.extent(0, signal)],
  ['cut', (log, signal) => log.cut(0, 1, signal)],
])("a log's %s that is aborted while the bucket is silent fails with the reason of the abort", async (_, use) => {
  const reason = new MillraceError('WriteAheadLogUnavailable', 'It does not answer.', { retriable: true })
  const [patience, stalls] = [new AbortController(), []]
  const connection = await silentBucket(() => patience.abort(reason))
  const onStall = (error) => stalls.push(error)
  const store = new BucketStore('s3://bucket/log', connection, { failure: 'StateLogUnavailable', onStall })

  await expect(use(new ObjectLog(store), patience.signal)).rejects.toBe(reason)
  expect(stalls).toEqual([])
})
