import { expect, onTestFinished, test } from 'vitest'
import { MILLRACE_IMAGE } from '../../dev/cluster/cluster.ts'
import { countingJob } from '../support/cluster/counting-job.ts'
import {
  cluster,
  codeOf,
  create,
  get,
  jobNamed,
  kubectl,
  manifestOf,
  poll,
  uniqueName,
  useKafka,
} from '../support/cluster/jobs.ts'
import { upgradeChart } from '../support/cluster/operator.ts'
import { scratch } from '../support/job.ts'

const kafka = useKafka()

/** Refuses any object of this job that lacks the label `team`. */
async function requireTeam(name) {
  const apiVersion = 'admissionregistration.k8s.io/v1'
  const resources = [
    'deployments',
    'pods',
    'configmaps',
    'secrets',
    'services',
    'serviceaccounts',
    'roles',
    'rolebindings',
    'poddisruptionbudgets',
  ]
  const spec = {
    matchConstraints: { resourceRules: [{ apiGroups: ['*'], apiVersions: ['*'], operations: ['CREATE'], resources }] },
    matchConditions: [{ name: 'own', expression: `object.metadata.name.startsWith('${name}-')` }],
    validations: [{ expression: "'team' in object.metadata.labels", message: 'needs a team' }],
  }
  await create({ apiVersion, kind: 'ValidatingAdmissionPolicy', metadata: { name }, spec })
  const binding = { policyName: name, validationActions: ['Deny'] }
  await create({ apiVersion, kind: 'ValidatingAdmissionPolicyBinding', metadata: { name }, spec: binding })
}

test("a job runs within its platform's defaults, bounds and policies", { timeout: 300_000 }, async () => {
  const job = await countingJob(kafka, 'platform')
  const image = 'localhost/millrace:for-jobs'
  await cluster.provider.loadDerived(image, MILLRACE_IMAGE, scratch())
  // First, so that the operator that is put back afterwards never sees what the rest of the test adds.
  await upgradeChart(
    'namespaceSelector.matchLabels.streams=yes,serviceMesh=true,imagePullSecrets[0].name=of-chart',
    `jobDefaults.image=${image},jobDefaults.checkpoint.store=Kafka,jobDefaults.commonAnnotations.cost=$(shared)`,
    'jobDefaults.driver.resources.limits.cpu=1,jobDefaults.executors.podTemplate.metadata.labels.tier=streams',
    'jobLimits.minBatchInterval=1s,jobLimits.maxExecutors=2',
  )
  await requireTeam(job.name)
  const limits = [{ type: 'Container', default: { cpu: '200m' } }]
  await create({ apiVersion: 'v1', kind: 'LimitRange', metadata: { name: job.name }, spec: { limits } })
  const setPullSecrets = (imagePullSecrets) =>
    kubectl('patch', 'serviceaccount', 'default', '-p', JSON.stringify({ imagePullSecrets }))
  onTestFinished(() => setPullSecrets(null))
  await setPullSecrets([{ name: 'of-account' }])
  onTestFinished(() => kubectl('label', 'namespace', 'default', 'streams-'))

  // The operator has been through its queue once it has served a later job.
  await job.change({ batchInterval: '100ms', commonLabels: { team: 'a' }, executors: { replicas: 3 } })
  const namespace = uniqueName('selected')
  await create({ apiVersion: 'v1', kind: 'Namespace', metadata: { name: namespace, labels: { streams: 'yes' } } })
  await cluster.apply(manifestOf('later', { suspend: true }), '-n', namespace)
  await kubectl('wait', 'ksj/later', '-n', namespace, '--for=condition=Ready', '--timeout=60s')
  expect(await job.status()).toEqual({ observedGeneration: -1 })

  await kubectl('label', 'namespace', 'default', 'streams=yes')
  expect((await job.until('Stalled', 'InvalidSpec')).message).toMatch(
    /spec.batchInterval: is 100ms.*minBatchInterval is 1s/,
  )
  await job.change({ batchInterval: '1s' })
  expect((await job.until('Ready', 'ExecutorsLimited', { timeoutMs: 180_000 })).message).toContain('gives it 2')
  await job.keepsUp()

  expect((await job.checkpoint()).movedTo).toEqual({ store: 'Kafka' })
  const executors = await job.pods('executor')
  const executor = {
    metadata: { labels: { team: 'a', tier: 'streams' }, annotations: { cost: '$(shared)' } },
    spec: {
      imagePullSecrets: [{ name: 'of-chart' }, { name: 'of-account' }],
      containers: [{ image, resources: { requests: { cpu: '200m' } } }],
    },
  }
  expect(executors).toMatchObject([executor, executor])
  expect((await job.pods('driver'))[0].spec.containers[0].resources.limits.cpu).toBe('1')
  const [{ ports, endpoints }] = (await get('endpointslices', '-l', `kubernetes.io/service-name=${job.name}-peers`))
    .items
  expect([ports[0].port, endpoints.length]).toEqual([7337, 2])
  expect(await job.checkOutput()).toEqual(['v1'])
})

test('a changed Secret rolls a job that asks for that, once', async () => {
  const job = jobNamed(uniqueName('secret'))
  await kafka.createTopic(job.name, 1)
  const secret = (word) => ({ apiVersion: 'v1', kind: 'Secret', metadata: { name: job.name }, stringData: { word } })
  await create(secret('one'))
  const env = [{ name: 'WORD', valueFrom: { secretKeyRef: { name: job.name, key: 'word' } } }]
  const code = codeOf(`source('lines').map(() => 'with ' + process.env.WORD).print()`)
  await job.apply({ env, code, rollOnSecretChange: true })
  const { progress } = await job.reports({ phase: 'Running' })

  await cluster.apply(secret('two'))
  // The kubelet looks at a pod's volumes once a minute, and whenever the pod changes.
  await poll(async () => {
    await kubectl('annotate', 'pod', progress.pod, `nudge=${Date.now()}`, '--overwrite')
    return (await job.status()).secretsChangedAt
  })
  await poll(async () => (await job.status()).progress.revision !== progress.revision)
  await job.until('Ready')
  await kafka.send(job.name, ['a'])
  await poll(async () => (await job.output()).includes('with two'))
  expect((await job.describe()).match(/Switched/g)).toHaveLength(1)
})

test('a budget that lets state outgrow the memory request is reported, and the job goes on', async () => {
  const job = await countingJob(kafka, 'request')
  const large = `source('lines').filter(({ value }) => value < 40).map(({ value }) => [value, 1])
    .mapWithState((key, value, state) => state.update('x'.repeat(500_000))).count().print()`
  await job.change({
    code: job.codeOf('v1', '', large),
    state: { maxBytesPerCore: 2 ** 30 },
    executors: { resources: { requests: { memory: '130Mi' } } },
  })
  expect((await job.until('Ready', 'StateOverRequest')).message).toContain('executors.resources.requests.memory')
  await job.commitsMore()
  expect(await job.checkOutput()).toEqual(['v1'])
})
