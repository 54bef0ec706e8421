import { expect, test } from 'vitest'
import {
  countsIn,
  EXAMPLE,
  get,
  jobNamed,
  kubectl,
  poll,
  startFeeding,
  total,
  uniqueName,
  useKafka,
} from '../support/cluster/jobs.ts'

const kafka = useKafka()

async function runningJob(prefix) {
  const job = jobNamed(uniqueName(prefix))
  await kafka.createTopic(job.name)
  const feed = startFeeding(kafka, job.name)
  const keepsUp = (sent = feed.sent()) => poll(async () => total(countsIn(await job.output())) > sent)
  await job.apply()
  await keepsUp()
  await job.until('Ready')
  return { job, feed, keepsUp }
}

test('a change of code rolls over without losing or repeating a record, and prunes the old revision', async () => {
  const { job, feed, keepsUp } = await runningJob('rollover')
  const before = await job.status()

  await job.apply({ code: { inline: `${EXAMPLE.spec.code.inline}\nconsole.log('second version')` } })
  await poll(async () => (await job.output()).includes('second version'))
  await job.until('Ready')
  await keepsUp()
  await job.counted(await feed.stop())

  const { revision, progress } = await job.status()
  expect(revision).not.toBe(before.revision)
  expect(progress.revision).toBe(revision)
  const configMaps = await kubectl('get', 'configmaps', '-l', `millrace.dev/job=${job.name}`, '-o', 'name')
  expect(configMaps).toBe(`configmap/${job.name}-${revision}\n`)
})

test('scaling up and down restarts nothing', async () => {
  const { job, feed, keepsUp } = await runningJob('scale')
  const first = await job.lives()

  await job.apply({ executors: { replicas: 3 } })
  expect((await job.until('Ready')).message).toContain('3 of 3')
  await keepsUp()
  const scaled = await job.lives()
  expect(scaled).toEqual(expect.arrayContaining(first))

  await job.apply({ executors: { replicas: 1 } })
  await poll(async () => (await job.pods()).length === 2)
  await keepsUp()
  expect(scaled).toEqual(expect.arrayContaining(await job.lives()))
  await job.counted(await feed.stop())
})

test('a bad spec is named in the status, and the job runs on as it was', async () => {
  const { job, feed, keepsUp } = await runningJob('bad-spec')
  const lives = await job.lives()
  const { revision } = await job.status()

  await job.apply({ kafka: { params: { 'bootstrap.servers': 'no-port' } } })
  const { message } = await job.until('Stalled', 'InvalidSpec')
  expect(message).toContain('spec.kafka.params["bootstrap.servers"]: entry 1 must be host:port')

  // Only the API server knows this one, and only about the executors; the driver must not move ahead without them.
  const resources = { requests: { memory: '2Gi' }, limits: { memory: '1Gi' } }
  await job.apply({ batchInterval: '2s', executors: { resources } })
  expect((await job.until('Stalled', 'InvalidSpec')).message).toContain('must be less than or equal to memory limit')
  expect(await job.status()).toMatchObject({ phase: 'Failed', revision })
  await keepsUp()

  await job.apply()
  await job.until('Ready')
  expect(await job.lives()).toEqual(lives)
  await job.counted(await feed.stop())
})

test('an edited child is put back, and an idle job is then left unwritten', async () => {
  const { job, feed } = await runningJob('repair')
  const executors = `deployment/${job.name}-executor`
  await kubectl('scale', executors, '--replicas=0')
  await poll(async () => (await get(executors)).spec.replicas === 1)
  await kubectl('rollout', 'status', executors)
  const counts = await feed.stop()
  await job.counted(counts)
  await poll(async () => (await job.status()).progress.records === total(counts) / 2)
  await job.until('Ready')

  // Each deletion forces a pass, and the second repair shows that the first pass has ended.
  const versions = async () =>
    (await get(`ksj/${job.name}`, executors, `service/${job.name}-driver`)).items.map((o) => o.metadata.resourceVersion)
  const before = await versions()
  const settings = `configmap/${job.name}-${(await job.status()).revision}`
  for (let pass = 0; pass < 2; pass++) {
    await kubectl('delete', settings)
    await poll(() => get(settings))
  }
  expect(await versions()).toEqual(before)
})
