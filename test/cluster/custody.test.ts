// What people do to a job's objects, none of which may cost it its checkpoint.
import { expect, test } from 'vitest'
import { countingJob } from '../support/cluster/counting-job.ts'
import { cluster, exists, kubectl, poll, useKafka } from '../support/cluster/jobs.ts'
import { upgradeChart, withoutOperator } from '../support/cluster/operator.ts'
import { shellIn, snippetsIn } from '../support/docs.ts'
import { scratch } from '../support/job.ts'

const kafka = useKafka()
const BACKUP = snippetsIn('operating', 'sh').find((text) => text.includes('checkpoint.json'))
/** Each batch takes longer than the interval, so the job is always in one. */
const BUSY = '.filter(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 45))'

test('a deleted checkpoint is written back, or stalls the job until it is restored or given up', async () => {
  const job = await countingJob(kafka, 'vanish')
  const object = `configmap/${job.name}-checkpoint`
  await job.change({})
  await job.keepsUp()
  const [lives, { job: identity }] = [await job.lives(), await job.checkpoint()]
  await kubectl('delete', object)
  await job.keepsUp()
  expect([await job.lives(), (await job.checkpoint()).job]).toEqual([lives, identity])
  await job.reports({ progress: { warnings: [expect.stringContaining('has been written back')] } })

  const { run: inShell } = shellIn(scratch(), { env: cluster.env, renamed: { 'word-count': job.name } })
  const backUpAndLose = async () => {
    await job.change({ suspend: true })
    await job.until('Ready', 'Suspended')
    await inShell(BACKUP)
    await kubectl('delete', object)
  }
  await backUpAndLose()
  await job.change({ suspend: false })
  expect((await job.until('Stalled', 'CheckpointLost')).message).toContain('spec.reset')
  await inShell('kubectl apply -f checkpoint.json')
  await job.keepsUp()

  // Nothing of the job is left here, as in the cluster that it would be moved to.
  await backUpAndLose()
  await kubectl('delete', `ksj/${job.name}`, '--cascade=foreground')
  await inShell('kubectl apply -f checkpoint.json')
  await job.change({ suspend: false })
  await job.keepsUp()
  expect([await job.checkOutput(), (await job.checkpoint()).job]).toEqual([['v1'], identity])

  await backUpAndLose()
  await job.change({ suspend: false, reset: { token: 'afresh', to: 'latest', state: 'Drop' } })
  await job.reports({ phase: 'Running', lastReset: 'afresh' })
  expect((await job.checkpoint()).job.id).not.toBe(identity.id)
})

test('a busy job that is replaced, orphaned or deleted goes on where it was', { timeout: 400_000 }, async () => {
  const job = await countingJob(kafka, 'custody')
  const ksj = `ksj/${job.name}`
  await job.change({ code: job.codeOf('v1', BUSY) })
  await job.keepsUp()

  const replacement = JSON.stringify(job.manifest({ code: job.codeOf('v2', BUSY) }))
  await cluster.kubectlWith(replacement, 'replace', '--force', '-f', '-')
  await job.keepsUp()
  expect((await job.status()).lastCrash).toBeUndefined()

  await kubectl('delete', ksj, '--cascade=orphan')
  await job.commitsMore()
  await job.change({ suspend: true })
  await job.until('Ready', 'Suspended')
  await job.change({ suspend: false })
  await job.keepsUp()
  await kubectl('delete', ksj, '--cascade=orphan')
  await job.change({ code: job.codeOf('v3', BUSY) })
  await job.keepsUp()

  // Nothing may wait for the operator, and what it adopted must go too.
  await poll(async () => (await job.pods()).length === 2)
  await withoutOperator()
  await kubectl('delete', ksj, '--timeout=5s')
  const kinds = 'pods,configmaps,secrets,services,serviceaccounts,roles,rolebindings,deployments'
  await poll(async () => !(await exists(kinds, '-l', `millrace.dev/job=${job.name}`)))
  expect((await job.checkpoint()).plan).toBeUndefined()

  await upgradeChart()
  await job.change({ code: job.codeOf('v4') })
  await job.keepsUp()
  expect(await job.checkOutput()).toEqual(['v1', 'v2', 'v3', 'v4'])
})
