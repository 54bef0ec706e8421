import { cpSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { parse, parseAllDocuments, stringify } from 'yaml'
import { MILLRACE_IMAGE } from '../../dev/cluster/cluster.ts'
import { customResourceDefinition } from '../../src/spec/crd.ts'
import { countingJob } from '../support/cluster/counting-job.ts'
import { kubectl, useKafka } from '../support/cluster/jobs.ts'
import { runToEnd, scratch } from '../support/job.ts'

const kafka = useKafka()

/** A value with every reference that the CRD has, found by the names of its fields. The generator goes by descriptions. */
function everyReference(schema, field = '') {
  if (/secret(Key)?Ref$/i.test(field)) return { name: 'old-secret' }
  if (/^configMap(Key)?Ref$/.test(field)) return { name: 'old-map' }
  if (schema.items) return [everyReference(schema.items)]
  expect(field).not.toMatch(/Ref$/)
  const fields = Object.entries(schema.properties ?? {})
  return Object.fromEntries(fields.map(([name, inner]) => [name, everyReference(inner, name)]))
}

function podTemplate() {
  const [secret, configMap] = [{ name: 'old-secret' }, { name: 'old-map' }]
  const container = {
    name: 'side',
    image: 'old-image:1',
    env: [{ valueFrom: { secretKeyRef: secret } }, { valueFrom: { configMapKeyRef: configMap } }],
    envFrom: [{ secretRef: secret }, { configMapRef: configMap }],
  }
  const volumes = [
    { configMap },
    { secret: { secretName: 'old-secret' } },
    { projected: { sources: [{ secret }, { configMap }] } },
    { csi: { nodePublishSecretRef: secret } },
    { persistentVolumeClaim: { claimName: 'old-claim' } },
  ]
  const names = { serviceAccountName: 'old-account', priorityClassName: 'old-class', imagePullSecrets: [secret] }
  return { spec: { ...names, containers: [container], initContainers: [container], volumes } }
}

const object = (apiVersion, kind, name, spec) => ({ apiVersion, kind, metadata: { name }, spec })
const yamlOf = (value) => stringify(value, { aliasDuplicateObjects: false })

test('Kustomize rewrites every reference in a job, also from an overlay', async () => {
  const schema = customResourceDefinition().spec.versions[0].schema.openAPIV3Schema.properties.spec
  const pods = { podTemplate: podTemplate() }
  const own = { image: 'old-image:1', state: { claimName: 'old-claim' }, driver: pods, executors: pods }
  const scaleTargetRef = { apiVersion: 'millrace.dev/v1alpha1', kind: 'KafkaStreamJob', name: 'old-job' }
  const objects = [
    object('millrace.dev/v1alpha1', 'KafkaStreamJob', 'old-job', { ...everyReference(schema), ...own }),
    object('v1', 'ServiceAccount', 'old-account'),
    object('v1', 'PersistentVolumeClaim', 'old-claim'),
    object('scheduling.k8s.io/v1', 'PriorityClass', 'old-class'),
    object('autoscaling/v2', 'HorizontalPodAutoscaler', 'hpa', { scaleTargetRef }),
    object('keda.sh/v1alpha1', 'ScaledObject', 'keda', { scaleTargetRef }),
    // What Kustomize knows by itself must still work.
    object('apps/v1', 'Deployment', 'other', { template: { spec: { ...pods.podTemplate.spec, volumes: [] } } }),
  ]
  const folder = scratch({
    'base/objects.yaml': objects.map(yamlOf).join('---\n'),
    'base/kustomization.yaml': yamlOf({
      components: ['../millrace'],
      resources: ['objects.yaml'],
      configMapGenerator: [{ name: 'old-map', literals: ['a=b'] }],
      secretGenerator: [{ name: 'old-secret', literals: ['a=b'] }],
    }),
    'overlay/kustomization.yaml': yamlOf({
      resources: ['../base'],
      namePrefix: 'prod-',
      images: [{ name: 'old-image', newName: 'new-image', newTag: '2' }],
      replicas: [{ name: 'old-job', count: 7 }],
    }),
  })
  cpSync('deploy/jobs', join(folder, 'millrace'), { recursive: true })

  const built = await kubectl('kustomize', join(folder, 'overlay'))
  expect(built.match(/.* old-.*/g)).toBeNull()
  const byKind = Object.fromEntries(parseAllDocuments(built).map((document) => [document.get('kind'), document.toJS()]))
  expect(new Set(built.match(/prod-old-(map|secret).*/g))).toEqual(
    new Set([byKind.ConfigMap.metadata.name, byKind.Secret.metadata.name]),
  )
  expect(byKind.KafkaStreamJob.spec).toMatchObject({
    image: 'new-image:2',
    code: { configMapRef: { name: expect.stringMatching(/^prod-old-map-\w+$/) } },
    executors: { replicas: 7 },
  })
})

test("a job runs on generated code and Secrets, with a SparkApplication's variable, and follows the code", async () => {
  const job = await countingJob(kafka, 'kustomized')
  const envSecretKeyRefs = { WORD: { name: job.name, key: 'word' } }
  const pods = { driver: { envSecretKeyRefs }, executor: { envSecretKeyRefs } }
  const [newName, newTag] = MILLRACE_IMAGE.split(':')
  const folder = scratch({
    'spark.yaml': yamlOf(object('sparkoperator.k8s.io/v1beta2', 'SparkApplication', job.name, pods)),
    'kustomization.yaml': yamlOf({
      components: ['millrace'],
      resources: ['job.yaml'],
      labels: [{ pairs: { test: job.name } }],
      images: [{ name: 'placeholder', newName, newTag }],
      configMapGenerator: [{ name: job.name, files: ['job.ts'] }],
      secretGenerator: [{ name: job.name, literals: ['word=open'] }],
    }),
  })
  cpSync('deploy/jobs', join(folder, 'millrace'), { recursive: true })
  await runToEnd(['init', 'converted', '--from-spark', 'spark.yaml'], { cwd: folder })
  const { env } = parse(readFileSync(join(folder, 'converted', 'job.yaml'), 'utf8')).spec
  const code = { configMapRef: { name: job.name, key: 'job.ts' } }
  writeFileSync(join(folder, 'job.yaml'), yamlOf(job.manifest({ env, code, image: 'placeholder' })))
  onTestFinished(() => kubectl('delete', 'configmaps,secrets', '-l', `test=${job.name}`))

  for (const version of ['v1', 'v2']) {
    writeFileSync(join(folder, 'job.ts'), job.codeOf(version, `.filter(() => process.env.WORD === 'open')`).inline)
    await kubectl('apply', '-k', folder)
    await job.keepsUp()
  }
  expect(await job.checkOutput()).toEqual(['v1', 'v2'])
})

test('the documented way to uninstall leaves the CRD, and GitOps tools are told to keep it', async () => {
  const deleted = await kubectl('delete', '-f', 'deploy/operator.yaml', '--dry-run=client')
  expect([deleted.includes('deployment'), deleted.includes('customresourcedefinition')]).toEqual([true, false])
  const objects = parseAllDocuments(await kubectl('kustomize', 'deploy')).map((document) => document.toJS())
  expect(objects.find(({ kind }) => kind === 'CustomResourceDefinition').metadata.annotations).toMatchObject({
    'kustomize.toolkit.fluxcd.io/prune': 'disabled',
    'argocd.argoproj.io/sync-options': 'Prune=false,Delete=false',
  })
})
