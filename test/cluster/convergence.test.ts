import fc from 'fast-check'
import { expect, onTestFinished, test } from 'vitest'
import { cluster, codeOf, get, kubectl, manifestOf, poll, uniqueName } from '../support/cluster/jobs.ts'
import { withoutOperator } from '../support/cluster/operator.ts'
import { Command } from '../support/job.ts'

const KINDS =
  'configmaps,secrets,services,serviceaccounts,roles,rolebindings,deployments,pdb,networkpolicies,controllerrevisions'
const PRELOAD = `--import=${new URL('../support/cluster/die-after-writes.ts', import.meta.url).href}`
const CHAINS = 6
const STEPS = 10

const some = (fields) => fc.record(fields, { requiredKeys: [], noNullPrototype: true })
const one = fc.constantFrom
const pods = (role, more = {}) =>
  fc
    .tuple(
      some({ resources: one({ limits: { memory: '300Mi' } }, { requests: { cpu: 0.5 } }), ...more }),
      some({
        nodeSelector: one({ a: 'b' }, { c: 'd' }),
        tolerations: one([{ key: 'a', operator: 'Exists' }]),
        serviceAccountName: one('default'),
        containers: one(
          [{ name: 'side', image: 'localhost/side' }],
          [{ name: role, env: [{ name: 'T', value: 't' }] }],
        ),
      }),
    )
    .map(([fields, spec]) => ({ ...fields, podTemplate: { spec: { ...spec, schedulerName: 'nobody' } } }))
const source = one(
  undefined,
  { type: 'PreferBrokers', brokers: { preset: 'Strimzi', namespace: 'default' } },
  { type: 'PreferFixed', partitions: [{ topic: 'in', partition: 0, node: 'a' }] },
).map((locationStrategy) => [{ name: 'lines', subscribe: ['in'], locationStrategy }])
const autoscale = one({ minReplicas: 2, maxReplicas: 2 }, { minReplicas: 3, maxReplicas: 3 })
const specs = fc
  .tuple(
    fc.record({
      sources: source,
      driver: pods('driver'),
      executors: pods('executor', { replicas: fc.nat(3), autoscale, cores: one(2) }),
    }),
    some({
      code: one(codeOf('// one'), codeOf('// two')),
      suspend: fc.boolean(),
      env: one([{ name: 'A', value: '1' }], [{ name: 'B', value: '' }]),
      image: one('localhost/other:1'),
      rollbackOnFailure: one(true),
      checkpoint: one({ deletionPolicy: 'Delete' }),
      state: one({ store: 'Folder', claimName: 'claim' }),
    }),
  )
  .map(([always, sometimes]) => ({ ...always, ...sometimes }))

/** The job's objects, without what differs between any two jobs. */
function objectsOf(items, job) {
  const { name, uid } = job.metadata
  const own = items.filter(({ metadata }) => metadata.name.startsWith(`${name}-`))
  const shapes = own.map(
    ({ status: _status, metadata: { name: title, labels, annotations = {}, ownerReferences }, ...rest }) => {
      const { clusterIP: _ip, clusterIPs: _ips, ...spec } = rest.spec ?? {}
      return {
        ...rest,
        spec,
        title,
        labels,
        annotations: Object.keys(annotations).filter((key) => key.startsWith('millrace')),
        ownerReferences,
      }
    },
  )
  const text = JSON.stringify(shapes, (key, value) =>
    key === 'uid' || (key === 'key' && value.length > 80) ? 'RANDOM' : value,
  )
    .replaceAll(uid, 'UID')
    .replaceAll(name, 'JOB')
    .replaceAll(/\b[0-9a-f]{16}\b/g, 'HASH')
  return JSON.parse(text).sort((a, b) => `${a.kind}${a.title}`.localeCompare(`${b.kind}${b.title}`))
}

test('chains of changes, with the operator killed amid each, end in the objects that the last spec gives afresh', async () => {
  const namespace = uniqueName('chains')
  await withoutOperator()
  await kubectl('create', 'namespace', namespace)
  onTestFinished(() => kubectl('delete', 'namespace', namespace, '--wait=false'))
  const applyAll = (prefix, list) =>
    cluster.apply(
      { apiVersion: 'v1', kind: 'List', items: list.map((spec, index) => manifestOf(`${prefix}${index}`, spec)) },
      '-n',
      namespace,
    )
  const operator = (lease, writes) =>
    new Command(
      [
        'operator',
        '--image=localhost/own:1',
        `--watch-namespaces=${namespace}`,
        `--lease=${namespace}/${lease}`,
        '--network-policies',
        '--port=0',
      ],
      {
        env: { ...cluster.env, NODE_OPTIONS: PRELOAD, DIE_AFTER_WRITES: String(writes) },
      },
    )

  const steps = fc.sample(
    fc.tuple(fc.array(specs, { minLength: CHAINS, maxLength: CHAINS }), fc.integer({ min: 1, max: 5 * CHAINS })),
    {
      numRuns: STEPS,
      unbiased: true,
    },
  )
  for (const [index, [list, writes]] of steps.entries()) {
    await applyAll('chain', list)
    // A lease of its own saves the wait for the dead one's to expire.
    expect(await operator(`step-${index}`, index === 0 ? 8 * CHAINS : writes).exited).toBe('SIGKILL')
  }
  await applyAll('fresh', steps.at(-1)[0])
  operator('last', 0)

  await poll(async () => {
    const jobs = (await get('ksj', '-n', namespace)).items
    const { items } = await get(KINDS, '-n', namespace)
    for (const { metadata, status } of jobs) {
      expect(status.observedGeneration).toBe(metadata.generation)
      expect(status.conditions[0].reason).toMatch(/^(DriverNotReady|Suspended)$/)
      expect(
        items.filter(
          ({ kind, metadata: { name } }) => kind === 'ConfigMap' && name === `${metadata.name}-${status.revision}`,
        ),
      ).toHaveLength(1)
    }
    expect(jobs.slice(0, CHAINS).map((job) => objectsOf(items, job))).toEqual(
      jobs.slice(CHAINS).map((job) => objectsOf(items, job)),
    )
    return true
  })
})
