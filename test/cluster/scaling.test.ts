import { expect, test } from 'vitest'
import { countingJob } from '../support/cluster/counting-job.ts'
import { codeOf, create, get, jobNamed, kubectl, poll, uniqueName, useKafka } from '../support/cluster/jobs.ts'

const kafka = useKafka()

test('kubectl scale and a HorizontalPodAutoscaler work through the scale subresource', async () => {
  const job = await countingJob(kafka, 'hpa')
  await job.change({ executors: undefined })
  await job.keepsUp()
  await job.endFeed()
  const driver = await job.lives('driver')

  expect((await get('ksj', job.name, '--subresource=scale')).spec.replicas).toBe(1)
  await kubectl('scale', 'ksj', job.name, '--replicas=0')
  await job.until('Ready', 'ScaledToZero')
  await job.send(2)
  await job.reports({ phase: 'Idle', progress: { lag: 2 } })

  await kubectl('scale', 'ksj', job.name, '--replicas=1')
  const scaleTargetRef = { apiVersion: 'millrace.dev/v1alpha1', kind: 'KafkaStreamJob', name: job.name }
  const spec = { scaleTargetRef, minReplicas: 2, maxReplicas: 3 }
  await create({ apiVersion: 'autoscaling/v2', kind: 'HorizontalPodAutoscaler', metadata: { name: job.name }, spec })
  await job.reports({ replicas: 2, progress: { executors: 2, lag: 0 } })
  const scale = await get('ksj', job.name, '--subresource=scale')
  expect((await get('pods', '-l', scale.status.selector)).items).toHaveLength(2)
  await poll(async () => (await get('pdb', `${job.name}-executor`)).status.disruptionsAllowed === 1)
  expect(await job.lives('driver')).toEqual(driver)
  await job.send(20)
  expect(await job.checkOutput()).toEqual(['v1'])
})

test('autoscale adds executors for a backlog, goes down to none when idle, wakes, and never writes the spec', async () => {
  const job = jobNamed(uniqueName('auto'))
  await kafka.createTopic(job.name)
  const lines = Array.from({ length: 2500 }, (_, index) => String(index))
  await kafka.send(job.name, lines)
  // A core takes a hundred records a second, without using the processor.
  const code = codeOf(
    `source('lines').map(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10)).count().print()`,
  )
  const autoscale = {
    minReplicas: 0,
    maxReplicas: 3,
    scaleUpCooldown: '2s',
    scaleDownCooldown: '6s',
    catchUpTime: '5s',
  }
  await job.apply({ code, backpressure: { initialRate: 100, minRate: 50 }, executors: { autoscale } })
  await job.reports({ autoscale: { replicas: 3 } })
  const driver = await job.lives('driver')

  await job.until('Ready', 'ScaledToZero')
  await poll(async () => (await job.pods('executor')).length === 0)
  await kafka.send(job.name, ['wake'])
  await job.reports({ progress: { records: lines.length + 1 } })
  expect(await job.describe()).toMatch(/From 1 to 2 executors[^]*to 0 executors[^]*From 0 to 1 executors/)
  expect((await get('ksj', job.name)).metadata.generation).toBe(1)
  expect(await job.lives('driver')).toEqual(driver)
})
