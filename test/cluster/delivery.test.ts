import { expect, test } from 'vitest'
import { get, jobNamed, kubectl, uniqueName, useKafka } from '../support/cluster/jobs.ts'

const kafka = useKafka()
const SLOW = { timeout: 90_000, interval: 500 }

test('a job that moves its checkpoint to Kafka, and loses all its pods, writes each record once', async () => {
  const job = jobNamed(uniqueName('relay'))
  const out = `${job.name}-out`
  await Promise.all([kafka.createTopic(job.name, 1), kafka.createTopic(out, 1)])
  const written = await kafka.follow(out)
  const inline = `import { defineJob } from 'millrace'
    export default defineJob(({ source }) => source('lines').toKafka('${out}', ({ value }) => ({ value })))`
  await kafka.send(job.name, ['a'])
  await job.apply({ code: { inline } })
  await expect.poll(() => written, SLOW).toEqual(['a'])

  await job.apply({ code: { inline }, checkpoint: { store: 'Kafka' } })
  const stored = async () => JSON.parse((await get(`configmap/${job.name}-checkpoint`)).data['checkpoint.json'])
  await expect.poll(stored, SLOW).toMatchObject({ movedTo: { store: 'Kafka' } })
  await kafka.send(job.name, ['b'])
  await kubectl('delete', 'pods', '-l', `millrace.dev/job=${job.name}`, '--force', '--grace-period=0')
  await kafka.send(job.name, ['c'])
  await expect.poll(() => written, SLOW).toEqual(['a', 'b', 'c'])
})
