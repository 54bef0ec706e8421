import { expect, test } from 'vitest'
import { OPERATOR_NAMESPACE } from '../../dev/cluster/cluster.ts'
import {
  countsIn,
  EXAMPLE_FILE,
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
const OWNED = 'pods,deployments,replicasets,services,serviceaccounts,roles,rolebindings,configmaps'

test('the example counts every word while an executor, the driver and the operator are deleted in turn', async () => {
  expect((await get('nodes')).items).toHaveLength(3)
  expect((await get('namespace', 'default')).metadata.labels['pod-security.kubernetes.io/enforce']).toBe('restricted')
  await kafka.createTopic('lines')
  const job = jobNamed('word-count')
  const feed = startFeeding(kafka, 'lines')
  const keepsUp = async () => {
    const sent = feed.sent()
    await poll(async () => total(countsIn(await job.output())) > sent)
    await poll(async () => (await job.status()).progress.executors === 2)
    await job.until('Ready')
  }

  await kubectl('apply', '-f', EXAMPLE_FILE)
  await keepsUp()
  expect(await kubectl('get', 'ksj', 'word-count')).toMatch(/word-count +Running +2 /)

  await kubectl('delete', 'pod', (await job.pods('executor'))[0].metadata.name)
  await keepsUp()

  const executors = await job.lives('executor')
  await kubectl('delete', 'pod', (await job.pods('driver'))[0].metadata.name)
  await keepsUp()
  expect(await job.lives('executor')).toEqual(executors)

  const lives = await job.lives()
  await kubectl('delete', 'pods', '--all', '-n', OPERATOR_NAMESPACE)
  await keepsUp()
  await kubectl('rollout', 'status', 'deployment/millrace-operator', '-n', OPERATOR_NAMESPACE)
  // The new operator is at work once it has repaired this.
  await kubectl('delete', 'service', 'word-count-driver')
  await poll(() => get('service', 'word-count-driver'))
  await keepsUp()
  expect(await job.lives()).toEqual(lives)

  await job.counted(await feed.stop())
  await poll(async () => (await job.status()).progress.lag === 0)

  await kubectl('delete', '-f', EXAMPLE_FILE)
  const left = () => kubectl('get', OWNED, '-l', 'millrace.dev/job=word-count', '-o', 'name')
  // Well within the grace period: the pods must end by themselves, not be killed.
  await poll(async () => (await left()) === '', { timeoutMs: 40_000 })
})

test('a job that is deleted and applied again resumes at its checkpoint', async () => {
  const job = jobNamed(uniqueName('again'))
  await kafka.createTopic(job.name)
  await kafka.send(job.name, ['before before'])
  await job.apply()
  await job.counted({ before: 2 })
  await poll(async () => (await job.status()).progress.records === 1)

  await kubectl('delete', 'ksj', job.name)
  // A driver that is still there could print the next line, but no longer commit it.
  await poll(async () => (await job.pods()).length === 0)
  await kafka.send(job.name, ['after'])
  await job.apply()
  await job.counted({ before: 2, after: 1 })
})
