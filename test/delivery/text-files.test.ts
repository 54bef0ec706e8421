import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { jobOnNewTopic } from '../support/kafka/shared.ts'

it("saveAsTextFiles shows a batch's folder whole or not at all, and once", async () => {
  const body = `const values = source('in').map(({ value }) => value)
    values.saveAsTextFiles('out/words', 'txt')
    values.foreachPartition((_, task) => process.env.KILL === 'amid' && task.partitionId === 1 && process.kill(0, 'SIGKILL'))
    values.foreachBatch(() => process.env.KILL === 'after' && process.kill(0, 'SIGKILL'))`
  const { job } = await jobOnNewTopic({ body, partitions: 3, values: ['a', 'b', 'c', 'd'] })
  const out = join(job.folder, 'out')
  await job.catchUp([], { env: { KILL: 'amid' } })
  expect(readdirSync(out)).toEqual([expect.stringMatching(/^\./)])
  await job.catchUp([], { env: { KILL: 'after' } })
  expect((await job.catchUp(['--executors', '2'])).code).toBe(0)

  const folder = `words-${(await job.checkpoint()).batch.time}.txt`
  expect(readdirSync(out)).toEqual([folder])
  const files = readdirSync(join(out, folder)).map((name) => [name, readFileSync(join(out, folder, name), 'utf8')])
  expect(Object.fromEntries(files)).toEqual({
    _SUCCESS: expect.stringMatching(/^\{"version":1,"jobId":"[\da-f-]{36}"\}\n$/),
    'part-00000': 'a\nd\n',
    'part-00001': 'b\n',
    'part-00002': 'c\n',
  })
})
