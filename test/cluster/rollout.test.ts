import { expect, onTestFinished, test } from 'vitest'
import { countingJob } from '../support/cluster/counting-job.ts'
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

/** A quota that counts only the pods that are given `podTemplate`. */
async function ownQuota(name, hard) {
  await create({ apiVersion: 'scheduling.k8s.io/v1', kind: 'PriorityClass', metadata: { name }, value: 0 })
  const scopeSelector = { matchExpressions: [{ scopeName: 'PriorityClass', operator: 'In', values: [name] }] }
  await create({ apiVersion: 'v1', kind: 'ResourceQuota', metadata: { name }, spec: { hard, scopeSelector } })
  return { spec: { priorityClassName: name } }
}

test('a version that cannot start never interrupts the job, and the status says why', {
  timeout: 400_000,
}, async () => {
  const job = await countingJob(kafka, 'stuck')
  const podTemplate = await ownQuota(job.name, { 'requests.memory': '1Gi' })
  const good = { driver: { podTemplate }, executors: { podTemplate }, backoffLimit: 0 }
  const requesting = (requests) => ({ podTemplate, resources: { requests } })
  await job.change(good)
  await job.keepsUp()
  const [lives, { epoch }] = [await job.lives(), await job.checkpoint()]

  const onlyOnExecutors = `import { isMainThread } from 'node:worker_threads'\nif (!isMainThread) throw new Error('no')\n`
  for (const [change, type, reason, state] of [
    [{ code: { inline: 'const = 1' } }, 'Stalled', 'InvalidCode', 'StartingDriver'],
    [
      { image: 'localhost/no-such-image:1', rollbackOnFailure: true },
      'Reconciling',
      'ImagePullFailed',
      'StartingDriver',
    ],
    [{ kafka: { params: { 'bootstrap.servers': '127.0.0.1:1' } } }, 'Stalled', 'BrokerUnreachable', 'StartingDriver'],
    [
      { code: { inline: onlyOnExecutors + job.codeOf('v2').inline } },
      'Reconciling',
      expect.stringMatching(/Code|Job/),
      'StartingExecutors',
    ],
    [
      { driver: requesting({ memory: '2Gi' }), rollbackOnFailure: true },
      'Reconciling',
      'PodsRefused',
      'StartingDriver',
    ],
    [
      { driver: requesting({ cpu: '50m' }), executors: requesting({ cpu: 4000 }) },
      'Reconciling',
      'Unschedulable',
      'StartingExecutors',
    ],
    [{ code: { inline: 'const = 2' }, rollbackOnFailure: true }, 'Stalled', 'RolledBack'],
  ]) {
    await job.apply({ ...good, code: job.codeOf('v1'), ...change })
    await job.until(type, reason)
    if (state) expect(await job.status()).toMatchObject({ phase: 'Running', rollout: { state } })
    await job.commitsMore()
    expect(await job.lives()).toEqual(expect.arrayContaining(lives))
  }
  await job.change({})
  await job.keepsUp()
  expect((await job.checkpoint()).epoch).toBe(epoch)

  await job.change({ code: job.codeOf('v2') })
  await job.keepsUp()
  await job.change({ driver: requesting({ cpu: '50m' }), executors: requesting({ cpu: '50m' }) })
  await job.keepsUp()
  expect(await job.describe()).not.toContain('NoRoomForBoth')

  await poll(async () => (await job.pods()).length === 2)
  await kubectl('patch', 'resourcequota', job.name, '-p', '{"spec":{"hard":{"requests.memory":"500Mi"}}}')
  await job.change({ code: job.codeOf('v3') })
  await job.keepsUp()
  expect(await job.describe()).toMatch(/NoRoomForBoth .*leaves no room/)
  expect((await job.checkpoint()).epoch).toBe(epoch + 3)
  expect(await job.checkOutput()).toEqual(['v1', 'v2', 'v3'])
})
