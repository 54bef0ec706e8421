import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { MILLRACE_IMAGE, nodeNames } from '../../dev/cluster/cluster.ts'
import { countingJob } from '../support/cluster/counting-job.ts'
import { cluster, kubectl, poll, useKafka } from '../support/cluster/jobs.ts'
import { killLeader, upgradeChart } from '../support/cluster/operator.ts'

const kafka = useKafka()
const SPREAD = { topologyKey: 'kubernetes.io/hostname', whenUnsatisfiable: 'ScheduleAnyway' }
const PATIENT = { timeoutMs: 240_000 }

test('an exactly-once job loses and repeats nothing through all that a cluster does to it', {
  timeout: 900_000,
}, async () => {
  const spare = (await nodeNames(cluster))[2]
  const job = await countingJob(kafka, 'ordeal')
  const { change, keepsUp } = job
  const preference = { matchFields: [{ key: 'metadata.name', operator: 'In', values: [spare] }] }
  const affinity = { nodeAffinity: { preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 100, preference }] } }
  const podTemplate = { spec: { affinity, topologySpreadConstraints: [{ ...SPREAD, maxSkew: 9 }] } }
  const rolesOnSpare = async () =>
    new Set(
      (await job.pods())
        .filter((pod) => pod.spec.nodeName === spare && !pod.metadata.deletionTimestamp)
        .map((pod) => pod.metadata.labels['millrace.dev/role']),
    )

  await change({ rollbackOnFailure: true, driver: { podTemplate }, executors: { replicas: 2, podTemplate } })
  await keepsUp()
  expect(await rolesOnSpare()).toEqual(new Set(['driver', 'executor']))
  onTestFinished(() => kubectl('uncordon', spare))
  await kubectl('drain', spare, '--delete-emptydir-data', '--timeout=2m')
  await keepsUp()
  await kubectl('uncordon', spare)

  await change({ suspend: true })
  await job.until('Ready', 'Suspended')
  await change({ suspend: false })
  await keepsUp()

  expect(await rolesOnSpare()).toEqual(new Set(['driver', 'executor']))
  onTestFinished(() => cluster.provider.setLink(spare, true))
  await cluster.provider.setLink(spare, false)
  await poll(async () => (await rolesOnSpare()).size === 0, PATIENT)
  await keepsUp()
  const { epoch } = await job.checkpoint()
  await cluster.provider.setLink(spare, true)
  await poll(async () => (await job.pods()).length === 3, PATIENT)
  await keepsUp()
  // The pod that came back with its node has not taken the job from its replacement.
  expect([(await job.checkpoint()).epoch, (await job.status()).restarts]).toEqual([epoch, undefined])

  for (const replicas of [3, 1]) {
    await change({ executors: { replicas, podTemplate } })
    await job.reports({ progress: { executors: replicas } })
    await keepsUp()
  }

  await change({ code: job.codeOf('v2') })
  await keepsUp()
  const { revision } = await poll(async () => {
    const status = await job.status()
    return status.lastGoodRevision === status.revision && status
  })

  await change({ code: { inline: job.codeOf('bad').inline.replace('Number(value)', 'value.no.such') } })
  expect((await job.until('Stalled', 'RolledBack')).message).toContain('UserCodeError')
  await keepsUp('Stalled')
  expect((await job.status()).revision).toBe(revision)
  await change({ code: job.codeOf('v2') })
  await keepsUp()

  const lives = await job.lives()
  await killLeader()
  await keepsUp()
  expect(await job.lives()).toEqual(lives)

  const app = mkdtempSync(join(tmpdir(), 'millrace-app-'))
  onTestFinished(() => rmSync(app, { recursive: true }))
  await cluster.provider.loadDerived('localhost/millrace:next', MILLRACE_IMAGE, app)
  await upgradeChart('image.tag=next')
  await poll(async () => (await job.pods()).every((pod) => pod.spec.containers[0].image === 'localhost/millrace:next'))
  await keepsUp()

  expect(await job.checkOutput()).toEqual(['v1', 'v2'])
})
