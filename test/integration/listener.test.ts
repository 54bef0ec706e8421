import { expect, it } from 'vitest'
import { jobOnNewTopic } from '../support/kafka/shared.ts'

const MODULE = `import { defineJob } from 'millrace'
let calls = 0
const tell = (hook) => (event) => console.log(JSON.stringify({ hook, ...event, error: event.error?.message }))
export default defineJob(
  ({ source }) => source('in').foreachBatch(() => { if (calls++ === 0) throw Object.assign(new Error('once'), { retriable: true }) }),
  {
    listener: {
      onBatchStarted: tell('started'),
      onOutputStarted: async () => { throw new Error('a broken hook') },
      onOutputCompleted: tell('output'),
      onBatchFailed: tell('failed'),
      onBatchCompleted: tell('completed'),
      onBatchCommitted: tell('committed'),
    },
  },
)`

it('tells the listener of each attempt and output, in order, and a hook that throws fails nothing', async () => {
  const { job, topic } = await jobOnNewTopic({ values: ['a', 'b'], spec: { code: { inline: MODULE } } })
  const run = await job.catchUp()
  expect(run.code).toBe(0)
  expect(run.printed.slice(0, 7)).toMatchObject([
    { hook: 'started', attempt: 0, offsetRanges: [{ topic, fromOffset: 0, untilOffset: 2 }] },
    { hook: 'output', kind: 'foreachBatch', error: expect.stringContaining('once') },
    { hook: 'failed', attempt: 0, error: expect.stringContaining('once') },
    { hook: 'started', attempt: 1 },
    { hook: 'output', durationMs: expect.any(Number) },
    { hook: 'completed', records: 2 },
    { hook: 'committed', records: 2 },
  ])
  expect(run.stderr).toContain('listener.onOutputStarted failed: a broken hook')
})
