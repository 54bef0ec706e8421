import { expect, onTestFinished, test } from 'vitest'
import { cluster, create, exists, get, jobNamed, kubectl, poll, uniqueName, useKafka } from '../support/cluster/jobs.ts'

const kafka = useKafka()

test('a driver from an older rollout takes over neither the checkpoint nor the status', async () => {
  const job = jobNamed(uniqueName('older'))
  await kafka.createTopic(job.name)
  await job.apply()
  await job.until('Ready')
  const older = `${job.name}-${(await job.status()).revision}`
  const [settings, secret] = [await get('configmap', older), await get('secret', older)]
  const { spec } = (await get('deployment', `${job.name}-driver`)).spec.template

  await job.apply({ batchInterval: '500ms' })
  await job.until('Ready')
  const epoch = async () => JSON.parse((await get('configmap', `${job.name}-checkpoint`)).data['checkpoint.json']).epoch
  const driver = await job.lives('driver')

  // As when a node that was cut off comes back, and restarts the pod that it still has, with its volumes.
  const name = `${job.name}-straggler`
  await poll(async () => !(await exists('secret', older)))
  for (const { kind, data } of [settings, secret]) await create({ apiVersion: 'v1', kind, metadata: { name }, data })
  for (const volume of spec.volumes) {
    if (volume.configMap?.name === older) volume.configMap.name = name
    if (volume.secret?.secretName === older) volume.secret.secretName = name
  }
  await cluster.apply({ apiVersion: 'v1', kind: 'Pod', metadata: { name }, spec })
  onTestFinished(() => kubectl('delete', 'pod', name))
  await poll(async () => (await kubectl('logs', name)).includes("not the job's revision"))

  await kafka.send(job.name, ['a b a'])
  await job.counted({ a: 2, b: 1 })
  expect(await kubectl('logs', name)).not.toContain('(a,')
  expect(await job.lives('driver')).toEqual(driver)
  expect(await epoch()).toBe(2)
  const { revision, progress } = await job.status()
  expect(progress).toMatchObject({ revision, state: 'Running' })
})

test('a report that a stopping driver wrote over the running one is put right', async () => {
  const job = jobNamed(uniqueName('report'))
  await kafka.createTopic(job.name)
  await job.apply()
  await job.until('Ready')

  const patch = JSON.stringify({ status: { progress: { state: 'Stopped' } } })
  const flags = ['--subresource=status', '--type=merge', '-o', 'jsonpath={.status.progress.state}']
  expect(await kubectl('patch', 'ksj', job.name, '-p', patch, ...flags)).toBe('Stopped')
  await poll(async () => (await job.status()).progress.state === 'Running')
  await job.until('Ready')
})
