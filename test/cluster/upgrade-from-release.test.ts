import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, expect, onTestFinished, test } from 'vitest'
import { parse } from 'yaml'
import { installChart, MILLRACE_IMAGE, OPERATOR_NAMESPACE, uninstallChart } from '../../dev/cluster/cluster.ts'
import { buildRelease, RELEASE_IMAGE, RELEASE_TAG, RELEASE_TREE } from '../../dev/cluster/release.ts'
import { countingJob } from '../support/cluster/counting-job.ts'
import { cluster, get, poll, useKafka } from '../support/cluster/jobs.ts'
import { upgradeChart } from '../support/cluster/operator.ts'

const kafka = useKafka()
const PATIENT = { timeoutMs: 180_000 }
const CRD = 'kafkastreamjobs.millrace.dev'

beforeAll(() => buildRelease(cluster).then(() => cluster.provider.load(RELEASE_IMAGE)), 900_000)

const yamlIn = (...path) => parse(readFileSync(join(...path), 'utf8'))

/** Puts the released chart in the place of the present one, with its own CRD, as on a user's cluster. */
async function installRelease() {
  onTestFinished(() => uninstallChart(cluster).then(() => installChart(cluster)), 300_000)
  await uninstallChart(cluster)
  const flags = ['--namespace', OPERATOR_NAMESPACE, `--set=image.tag=${RELEASE_TAG}`, '--wait']
  await cluster.helm('install', 'millrace', join(RELEASE_TREE, 'charts/millrace'), ...flags)
}

async function expectCrdOf(tree) {
  const schemaOf = ({ spec }) => spec.versions[0].schema
  expect(schemaOf(await get('crd', CRD))).toEqual(schemaOf(yamlIn(tree, 'crds', `${CRD}.yaml`)))
}

/** Waits until all the job's pods have this image, and it has committed more since. */
async function runs(job, image) {
  await poll(async () => (await job.pods()).every((pod) => pod.spec.containers[0].image === image), PATIENT)
  await job.keepsUp()
}

test('an upgrade from 0.1.0 loses and repeats nothing, in a job that follows it and in one left on the old image', {
  timeout: 900_000,
}, async () => {
  await installRelease()
  await expectCrdOf(RELEASE_TREE)
  const jobs = await Promise.all([countingJob(kafka, 'following'), countingJob(kafka, 'left')])
  const [following, left] = jobs
  await Promise.all([following.change({ batchInterval: '500ms' }), left.change({ image: RELEASE_IMAGE })])
  await Promise.all(jobs.map((job) => runs(job, RELEASE_IMAGE)))

  await upgradeChart()
  await expectCrdOf('.')
  await poll(async () => (await left.pods()).every((pod) => pod.spec.containers[0].startupProbe), PATIENT)
  await Promise.all([runs(following, MILLRACE_IMAGE), runs(left, RELEASE_IMAGE)])

  await Promise.all(jobs.map((job) => job.change({ code: job.codeOf('v2') })))
  await Promise.all([runs(following, MILLRACE_IMAGE), runs(left, RELEASE_IMAGE)])
  for (const job of jobs) expect((await job.status()).lastCrash).toBeUndefined()
  expect(await Promise.all(jobs.map((job) => job.checkOutput()))).toEqual(jobs.map(() => ['v1', 'v2']))
})
