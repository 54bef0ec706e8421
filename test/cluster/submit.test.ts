import { expect, onTestFinished, test } from 'vitest'
import { stringify } from 'yaml'
import { countingJob } from '../support/cluster/counting-job.ts'
import {
  cluster,
  codeOf,
  get,
  jobNamed,
  kubectl,
  manifestOf,
  poll,
  uniqueName,
  useKafka,
} from '../support/cluster/jobs.ts'
import { holderOf, holderOfRights } from '../support/cluster/kubeconfigs.ts'
import { runToEnd } from '../support/job.ts'

const kafka = useKafka()

/** Counts each line with `tag` before it, in a module of about `bytes`. */
const tagging = (tag, bytes = 0) =>
  codeOf(`// ${'x'.repeat(bytes)}\nsource('lines').mapToPair(({ value }) => ['${tag}' + value, 1]).print()`)

const submit = (job, spec, flags = [], env = cluster.env) =>
  runToEnd(['submit', '-', ...flags], { env, input: stringify(manifestOf(job.name, spec), { lineWidth: 0 }) })

async function bundlesOf({ name }) {
  const names = await kubectl(
    'get',
    'configmaps',
    '-l',
    `millrace.dev/bundle-of=${name}`,
    '-o=jsonpath={..metadata.name}',
  )
  return names.split(' ').filter(Boolean)
}

test("a namespace's editor submits the largest bundle, the job stays small, and a rollback needs no bundle", async () => {
  const job = await countingJob(kafka, 'bundled')
  const [admin, edit, view] = await Promise.all(
    ['admin', 'edit', 'view'].map((role) => holderOf(`--clusterrole=${role}`)),
  )
  const spec = { rollbackOnFailure: true, code: job.codeOf('v1', '', `// ${'x'.repeat(898_000)}`) }
  expect(await submit(job, spec, [], edit)).toMatchObject({ code: 0 })
  await job.keepsUp()
  await job.reports({ lastGoodRevision: expect.any(String) })
  expect(
    (await kubectl('get', '--raw', `/apis/millrace.dev/v1alpha1/namespaces/default/kafkastreamjobs/${job.name}`))
      .length,
  ).toBeLessThan(8000)

  const commands = [
    [view, 'status'],
    [view, 'logs'],
    [view, 'offsets'],
    [edit, 'reset', '--to=earliest', '--dry-run'],
    [edit, 'resume'],
  ]
  for (const [env, ...args] of commands) expect(await runToEnd([...args, job.name], { env })).toMatchObject({ code: 0 })
  expect((await runToEnd(['suspend', job.name], { env: view })).stderr).toContain('forbidden')

  const [good] = await bundlesOf(job)
  const broken = await submit(job, { ...spec, code: codeOf(`throw new Error('planted')`) }, ['--no-wait'], admin)
  expect(broken.code).toBe(0)
  await kubectl('delete', 'configmap', good)
  expect((await job.until('Stalled')).message).toContain('planted')
  await job.commitsMore()
  expect(await job.checkOutput()).toEqual(['v1'])
})

test('each submit is one change, the job never names code that is missing, and bundles go with the job', async () => {
  const job = jobNamed(uniqueName('again'))
  const again = (tag, flags = []) => submit(job, { suspend: true, code: tagging(tag) }, flags)
  for (const [index, tag] of ['a', 'b', 'c', 'd', 'a'].entries()) {
    expect(JSON.parse((await again(tag, ['-o', 'json'])).stdout).metadata.generation).toBe(index + 1)
  }
  expect(JSON.parse((await again('a', ['-o', 'json'])).stdout).metadata.generation).toBe(5)
  expect(await bundlesOf(job)).toHaveLength(3)

  const rivals = await Promise.all(['e', 'f', 'g'].map((tag) => again(tag, ['--no-wait'])))
  expect(rivals.map(({ code }) => code)).toEqual([0, 0, 0])
  await job.until('Ready')
  expect(await job.describe()).not.toContain('CodeNotFound')

  await kubectl('delete', 'ksj', job.name)
  await poll(async () => (await bundlesOf(job)).length === 0)
})

test.for([
  ['0.1.0', '--server-side', '--field-manager=millrace'],
  ['kubectl'],
  ['a GitOps tool', '--server-side', '--field-manager=other'],
])('inline code from %s gives way in one change, and the job owns the bundle', async ([, ...flags]) => {
  const job = jobNamed(uniqueName('inline'))
  const spec = { suspend: true, code: tagging('a') }
  await cluster.apply(manifestOf(job.name, spec), ...flags)
  const { metadata, spec: stored } = JSON.parse((await submit(job, spec, ['-o', 'json'])).stdout)
  expect([metadata.generation, Object.keys(stored.code)]).toEqual([2, ['configMapRef']])
  expect((await get('configmap', stored.code.configMapRef.name)).metadata.ownerReferences).toMatchObject([
    { uid: metadata.uid },
  ])
})

test('what a dry run prints can be applied, and then submitted inline', async () => {
  const job = jobNamed(uniqueName('printed'))
  const spec = { suspend: true, code: tagging('a') }
  const { stdout } = await submit(job, spec, ['--dry-run', '--code=configmap'])
  onTestFinished(() => cluster.kubectlWith(stdout, 'delete', '--ignore-not-found', '-f', '-'))
  await cluster.kubectlWith(stdout, 'apply', '-f', '-')
  await job.until('Ready')
  expect(JSON.parse((await submit(job, spec, ['--code=inline', '-o', 'json'])).stdout).spec.code).toEqual(spec.code)
})

test('someone who may write only jobs can still submit, and a refused job leaves no bundle', async () => {
  const job = jobNamed(uniqueName('narrow'))
  const spec = { suspend: true, code: tagging('a') }
  const holderOfOnly = (resource) => holderOfRights('get,create,patch', resource)
  expect((await submit(job, spec, [], await holderOfOnly('configmaps'))).stderr).toContain('forbidden')
  expect(await bundlesOf(job)).toEqual([])

  const { code, stderr } = await submit(job, spec, [], await holderOfOnly('kafkastreamjobs'))
  expect([code, stderr]).toEqual([0, expect.stringContaining('The code goes into the job itself')])
  expect((await get('ksj', job.name)).spec.code).toEqual(spec.code)
})
