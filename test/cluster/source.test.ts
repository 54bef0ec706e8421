import { expect, test } from 'vitest'
import { create, get, jobNamed, uniqueName, useKafka } from '../support/cluster/jobs.ts'

const kafka = useKafka()

test('a missing topic is named in the status, and the job goes on once it exists', async () => {
  const job = jobNamed(uniqueName('early'))
  await job.apply()
  expect((await job.until('Reconciling', 'TopicMissing')).message).toContain(`topic ${job.name}. It does not exist`)
  await kafka.createTopic(job.name)
  await kafka.send(job.name, ['a a'])
  await job.counted({ a: 2 })
  await job.until('Ready')
})

test('a bounded job ends as Completed and gives up its pods, until its end is moved', async () => {
  const job = jobNamed(uniqueName('bounded'))
  await kafka.createTopic(job.name)
  await kafka.send(job.name, ['a', 'b', 'c'])
  const source = { name: 'lines', subscribe: [job.name], startingOffsets: 'earliest' }
  await job.apply({ sources: [{ ...source, endingOffsets: 'latest' }] })
  await job.until('Ready', 'Completed')
  await expect
    .poll(async () => (await get('pods', '-l', `millrace.dev/job=${job.name}`)).items, {
      timeout: 60_000,
      interval: 500,
    })
    .toEqual([])
  expect(await job.status()).toMatchObject({ phase: 'Completed', progress: { records: 3, lag: 0 } })

  await kafka.send(job.name, ['d'])
  await job.apply({ sources: [source] })
  await expect
    .poll(() => job.status(), { timeout: 60_000, interval: 500 })
    .toMatchObject({ phase: 'Running', progress: { records: 1 } })
})

test("lists of offsets and rates pass admission, and a connection's password reaches the pods from its Secret", async () => {
  const job = jobNamed(uniqueName('listed'))
  await kafka.createTopic(job.name)
  await create({
    apiVersion: 'v1',
    kind: 'Secret',
    metadata: { name: job.name },
    stringData: { password: 'swordfish' },
  })
  const partition = { topic: job.name, partition: 0 }
  await job.apply({
    sources: [
      {
        name: 'lines',
        assign: [partition],
        startingOffsets: [{ ...partition, offset: 0 }],
        maxRatePerPartition: [{ rate: 0.5 }],
      },
    ],
    connections: [
      {
        name: 'r',
        schemaRegistry: { url: 'http://registry' },
        username: 'u',
        passwordSecretRef: { name: job.name, key: 'password' },
      },
    ],
    sparkConf: { 'spark.streaming.concurrentJobs': 2 },
    code: {
      inline: `import { defineJob } from 'millrace'
        console.log('length', process.env.MILLRACE_CONNECTION_0_PASSWORD.length)
        export default defineJob(({ source }) => source('lines').print())`,
    },
  })
  await job.until('Ready')
  await expect.poll(() => job.output(), { timeout: 30_000, interval: 500 }).toContain('length 9')
  expect((await job.status()).progress.warnings).toEqual([expect.stringContaining('concurrentJobs')])
  expect(JSON.stringify(await get('ksj,configmaps,deployments'))).not.toContain('swordfish')
})
