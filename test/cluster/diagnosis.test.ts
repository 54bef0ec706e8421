import { expect, test } from 'vitest'
import { codeOf, create, jobNamed, kubectl, poll, uniqueName, useKafka } from '../support/cluster/jobs.ts'

const kafka = useKafka()

const fromSecret = (name, key) => ({ env: [{ name: 'A', valueFrom: { secretKeyRef: { name, key } } }] })
const onExecutors = (spec) => ({ executors: { podTemplate: { spec } } })
const mounted = {
  volumes: [{ name: 'more', secret: { secretName: 'absent' } }],
  containers: [{ name: 'executor', volumeMounts: [{ name: 'more', mountPath: '/more' }] }],
}
const hog = {
  code: codeOf(`const kept = []; source('lines').map(() => { for (;;) kept.push(Buffer.alloc(2 ** 24, 1)) }).print()`),
  executors: { resources: { limits: { memory: '200Mi' } } },
}
const leak = {
  ...hog,
  code: codeOf(`const kept = []; source('lines').map(() => { for (;;) kept.push({ n: kept.length }) }).print()`),
}

test.for([
  ['a bad image', { image: 'localhost/no-such-image:1' }, 'ImagePullFailed', 'localhost/no-such-image:1'],
  [
    'an unschedulable pod',
    { executors: { resources: { requests: { cpu: 4000 } } } },
    'Unschedulable',
    'Insufficient cpu',
  ],
  ['a missing Secret', fromSecret('absent', 'a'), 'SecretNotFound', '"absent"'],
  ['a missing key', fromSecret('present', 'absent'), 'SecretKeyNotFound', 'key absent'],
  ['a missing Secret behind a volume', onExecutors(mounted), 'SecretNotFound', '"absent"'],
  ['an OOM kill', hog, 'OOMKilled', 'memory limit'],
  ['a full heap, before the kernel kills the pod', leak, 'CoreCrashed|RecordKillsExecutor', 'ran out of memory'],
  ['a syntax error', { code: { inline: '\nconst = 1' } }, 'InvalidCode', 'spec.code.inline:2'],
  [
    'an error with characters that YAML refuses',
    { code: codeOf(String.raw`throw new Error('raw ' + String.fromCharCode(0x80, 0xffff, 0xd83d))`) },
    'InvalidJob|UserCodeError|InvalidCode',
    'raw ',
  ],
  [
    'an unreachable broker',
    { kafka: { params: { 'bootstrap.servers': '127.0.0.1:1' } } },
    'BrokerUnreachable',
    '127.0.0.1:1',
  ],
  ['a misspelled field of a pod', onExecutors({ nodeSelecter: {} }), 'InvalidSpec', 'nodeSelecter'],
  [
    'a pod that the namespace refuses',
    onExecutors({ hostPID: true, shareProcessNamespace: false }),
    'PodsRefused',
    'PodSecurity',
  ],
])('kubectl describe names %s', async ([, spec, reason, detail]) => {
  const job = jobNamed(uniqueName('fault'))
  await create({ apiVersion: 'v1', kind: 'Secret', metadata: { name: 'present' }, stringData: { a: 'b' } })
  await kafka.createTopic(job.name, 1)
  await kafka.send(job.name, ['a'])
  await job.apply(spec)
  const event = await poll(async () => new RegExp(`Warning +(${reason as string}) .*`).exec(await job.describe())?.[0])
  expect(event).toContain(detail)
})

test('a pod template reaches the pod whole, and heaps follow the memory limits', async () => {
  const job = jobNamed(uniqueName('template'))
  await kafka.createTopic(job.name, 1)
  await kafka.send(job.name, ['a'])
  await create({ apiVersion: 'v1', kind: 'ServiceAccount', metadata: { name: job.name } })
  const executor = {
    name: 'executor',
    env: [{ name: 'FROM_TEMPLATE', value: 'yes' }],
    volumeMounts: [{ name: 'scratch', mountPath: '/scratch' }],
  }
  const spec = {
    tolerations: [{ key: 'dedicated', operator: 'Exists' }],
    hostAliases: [{ ip: '127.0.0.2', hostnames: ['alias'] }],
    volumes: [{ name: 'scratch', emptyDir: { sizeLimit: '1Mi' } }],
  }
  const inline = `import { existsSync } from 'node:fs'
    import { getHeapStatistics } from 'node:v8'
    import { resourceLimits } from 'node:worker_threads'
    import { defineJob } from 'millrace'
    console.log('driver heap', process.env.NODE_OPTIONS, getHeapStatistics().heap_size_limit < 400 * 2 ** 20)
    export default defineJob(({ source }) => source('lines')
      .map(() => ['executor', process.env.FROM_TEMPLATE, existsSync('/scratch'), resourceLimits.maxOldGenerationSizeMb].join(' ')).print())`
  await job.apply({
    code: { inline },
    driver: { resources: { limits: { memory: '320Mi' } }, podTemplate: { spec: { serviceAccountName: job.name } } },
    executors: {
      cores: 2,
      resources: { limits: { memory: '512Mi' } },
      podTemplate: { metadata: { labels: { team: 'a' } }, spec: { ...spec, containers: [executor] } },
    },
  })
  await poll(async () => (await job.output()).includes('executor yes true 192'))
  expect(await job.output()).toContain('driver heap --max-old-space-size=192 true')
  await job.until('Ready')
  const [pod] = await job.pods('executor')
  expect(pod.metadata.labels.team).toBe('a')
  for (const [field, entries] of Object.entries(spec)) expect(pod.spec[field]).toEqual(expect.arrayContaining(entries))
  expect(await kubectl('get', 'ksj', job.name)).toMatch(
    /PHASE +EXECUTORS +LAG +RATE +AGE\n\S+ +Running +1 +\d+ +[\d.]+ +\d+s/,
  )
})
