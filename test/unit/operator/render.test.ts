import { expect, test } from 'vitest'
import { render } from '../../../src/operator/render.ts'

const CODE = { kind: 'text', text: 'code', label: 'spec.code.inline', firstLine: 1 }
const SPEC = {
  kafka: { params: { 'bootstrap.servers': 'kafka:9092' } },
  sources: [{ name: 'in', subscribe: ['in'] }],
  code: { inline: 'code' },
}

const rendered = (spec = {}, code = CODE) =>
  render({ metadata: { namespace: 'ns', name: 'job', uid: 'uid' }, spec: { ...SPEC, ...spec } }, { image: 'own', code })
const deployments = ({ children }) =>
  children.filter(({ resource }) => resource.kind === 'Deployment').map(({ manifest }) => manifest.spec)
const containers = (spec) => deployments(rendered(spec)).map(({ template }) => template.spec.containers[0])

test('every child is owned by the job, and comes after what it needs', () => {
  const { children, revision } = rendered()
  expect(children.map(({ resource, manifest }) => `${resource.kind} ${manifest.metadata.name}`)).toEqual([
    `ConfigMap job-${revision}`,
    'ServiceAccount job-driver',
    'Role job-driver',
    'RoleBinding job-driver',
    'Service job-driver',
    'Deployment job-driver',
    'Deployment job-executor',
  ])
  for (const { manifest } of children) {
    expect(manifest.metadata).toMatchObject({ namespace: 'ns', ownerReferences: [{ uid: 'uid', controller: true }] })
  }
})

test('scaling changes the number of executors and nothing else', () => {
  const expected = rendered()
  expected.executors = deployments(expected)[1].replicas = 0
  expect(rendered({ executors: { replicas: 0 } })).toEqual(expected)
})

test('new code changes both pod templates', () => {
  const before = deployments(rendered())
  const after = deployments(rendered({}, { ...CODE, text: 'other' }))
  for (const index of [0, 1]) expect(after[index].template).not.toEqual(before[index].template)
})

test('a request replaces its default, and a limit removes it', () => {
  const [driver, executor] = containers({
    driver: { resources: { requests: { cpu: 0.5 } } },
    executors: { cores: 2, resources: { limits: { memory: '100Mi' } } },
  })
  expect(driver.resources).toEqual({ requests: { cpu: '0.5', memory: '192Mi' } })
  expect(executor.resources).toEqual({ requests: { cpu: '500m' }, limits: { memory: '100Mi' } })
})

test('every dollar sign in a value is escaped', () => {
  for (const { env } of containers({ env: [{ name: 'A', value: '$(B) $$ $' }] })) {
    expect(env).toContainEqual({ name: 'A', value: '$$(B) $$$$ $$' })
  }
})

test('a password pasted among the Kafka properties is in no object', () => {
  const kafka = { params: { ...SPEC.kafka.params, 'sasl.jaas.config': 'password=swordfish' } }
  expect(JSON.stringify(rendered({ kafka }))).not.toContain('swordfish')
})

test('what cannot go into a pod is refused by its field', () => {
  expect(() => rendered({ env: [{ name: 'MILLRACE_POD_IP', value: '' }] })).toThrow(/^spec\.env\[0\]\.name: /)
  expect(() => rendered({}, { ...CODE, text: 'é'.repeat(600_000) })).toThrow(/^spec\.code: .*1 MiB/)
})
