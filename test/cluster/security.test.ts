import { join } from 'node:path'
import { expect, test } from 'vitest'
import { OPERATOR_NAMESPACE } from '../../dev/cluster/cluster.ts'
import { SCRAM_PASSWORD } from '../../dev/cluster/kafka-pods.ts'
import { issue, secretOf } from '../../dev/pki.ts'
import { cluster, codeOf, create, get, jobNamed, kubectl, poll, uniqueName, useKafka } from '../support/cluster/jobs.ts'
import { examplesIn } from '../support/docs.ts'
import { scratch } from '../support/job.ts'

const kafka = useKafka()
const [{ kafka: MUTUAL_TLS }, { kafka: SCRAM }] = examplesIn('security')
const withParams = (client, params) => ({ ...client, params: { ...client.params, ...params } })

async function relay() {
  const job = jobNamed(uniqueName('secure'))
  const out = `${job.name}-out`
  await Promise.all([kafka.createTopic(job.name, 2), kafka.createTopic(out, 1)])
  const written = await kafka.follow(out)
  const code = codeOf(`source('lines').toKafka('${out}', ({ value }) => ({ value }))`)
  return {
    ...job,
    connect: (client) => job.apply({ kafka: client, code }),
    async passes(value) {
      await kafka.send(job.name, [value])
      return poll(() => written.includes(value) && written)
    },
  }
}

/** A KafkaUser's Secret, as Strimzi makes it for TLS. */
async function userSecret(endsAt) {
  const { data } = await get('secret', 'my-cluster-clients-ca')
  const folder = scratch({ cert: atob(data['ca.crt']), key: atob(data['ca.key']) })
  const user = await issue(folder, 'my-user', {
    issuer: { certFile: join(folder, 'cert'), keyFile: join(folder, 'key') },
    endsAt,
  })
  const store = await user.convert('pkcs12 -export -in cert -inkey key -passout pass:store')
  return secretOf('my-user', {
    'user.crt': user.cert,
    'user.key': user.key,
    'ca.crt': atob(data['ca.crt']),
    'user.p12': store,
    'user.password': 'store',
  })
}

/** A change to a pod makes the kubelet update its files now, rather than within a minute. */
const refreshFiles = (job) =>
  kubectl('annotate', 'pods', '-l', `millrace.dev/job=${job.name}`, `refreshed=${Date.now()}`, '--overwrite')

test("a job reads and writes with Strimzi's Secrets, through the renewal of its certificate", async () => {
  const job = await relay()
  const endsAt = Date.now() + 40_000
  await create(await userSecret(endsAt))
  // Idle connections are not kept, so that every batch shows the certificate anew.
  await job.connect(withParams(MUTUAL_TLS, { 'connections.max.idle.ms': 0 }))
  await job.passes('before')
  await job.until('Ready')
  const lives = await job.lives()

  await cluster.apply(await userSecret())
  await refreshFiles(job)
  await poll(() => Date.now() > endsAt + 2000)
  expect(await job.passes('after')).toEqual(['before', 'after'])
  expect(await job.lives()).toEqual(lives)
})

test("a connection's URL is read from its Secret anew, with no restart, and is shown nowhere", async () => {
  const job = jobNamed(uniqueName('rotated'))
  // Nothing listens on the pod's own loopback, so the status says which port the driver has tried.
  const secretFor = (port) => secretOf(job.name, { url: `postgres://mill:planted-${port}@127.0.0.1:${port}/shop\n` })
  const tries = (port) => job.reports({ progress: { message: expect.stringContaining(`127.0.0.1:${port}`) } })
  await create(secretFor(5001))
  await job.apply({
    connections: [{ name: 'db', urlSecretRef: { name: job.name, key: 'url' } }],
    checkpoint: { store: 'Postgres' },
    executors: { replicas: 0 },
  })
  await tries(5001)
  const lives = await job.lives()

  await cluster.apply(secretFor(5002))
  await refreshFiles(job)
  await tries(5002)
  expect(await job.lives()).toEqual(lives)
  const logs = await kubectl('logs', `deployment/${job.name}-driver`)
  expect(JSON.stringify([await get('ksj,configmaps,pods,events'), logs])).not.toMatch(/planted-500|postgres:\/\/mill/)
})

test('with delegation tokens, executors read and write without the password', async () => {
  const job = await relay()
  await create(secretOf('my-user', { password: SCRAM_PASSWORD, 'sasl.jaas.config': 'unused' }))
  await job.connect({ ...SCRAM, sasl: { ...SCRAM.sasl, delegationTokens: {} } })
  await job.passes('record')
  const filesOf = (role) =>
    kubectl(
      'exec',
      `deployment/${job.name}-${role}`,
      '--',
      'node',
      '-p',
      "fs.globSync('/var/run/millrace/**/*').join(' ')",
    )
  expect(await filesOf('driver')).toMatch(/my-user\/password/)
  expect(await filesOf('driver')).not.toContain('jaas')
  expect(await filesOf('executor')).not.toMatch(/my-user|logins/)
})

test('no secret reaches logs, status, Events, ConfigMaps or pods, whatever fails', async () => {
  const job = await relay()
  const expired = await userSecret(Date.now() - 60_000)
  await create(expired)
  await create(secretOf('login', { password: SCRAM_PASSWORD }))
  const properties = `sasl.jaas.config=a.ScramLoginModule required username=my-user password="\${secrets:login:password}";`
  await create(secretOf('client', { properties: Buffer.from(`\uFEFF${properties}`, 'utf16le') }, 'ConfigMap'))
  const scram = { ...SCRAM, sasl: { mechanism: 'SCRAM-SHA-512' } }
  const inline = (password, more) =>
    withParams(scram, {
      'sasl.jaas.config': `a.ScramLoginModule required username="my-user" password="${password}";`,
      ...more,
    })
  const at = (address) => ({ 'bootstrap.servers': address })
  const { clusterIP } = (await get('service', 'my-cluster-kafka-bootstrap')).spec
  const steps = [
    [inline('planted-wrong'), 'Reconciling', 'AuthenticationFailed'],
    [inline('planted"broken'), 'Stalled', 'InvalidSpec'],
    [
      { ...inline(SCRAM_PASSWORD), tls: { caSecretRef: { name: 'my-user', key: 'ca.crt' } } },
      'Reconciling',
      'BrokerNotTrusted',
    ],
    [MUTUAL_TLS, 'Reconciling', 'ClientCertificateExpired'],
    [inline(SCRAM_PASSWORD, at(`${clusterIP}:9094`)), 'Reconciling', 'HostNameMismatch'],
    [inline(SCRAM_PASSWORD, at('my-cluster-kafka-bootstrap:9092')), 'Reconciling', 'TlsNotOffered'],
    [{ ...inline(SCRAM_PASSWORD), tls: undefined }, 'Reconciling', 'TlsRequired'],
    [inline('${secrets:kube-system/a:b}'), 'Stalled', 'InvalidSpec'],
    [{ ...scram, paramsFrom: [{ configMapKeyRef: { name: 'client', key: 'properties' } }] }, 'Ready', 'Running'],
    [inline(SCRAM_PASSWORD), 'Ready', 'Running'],
  ]
  const seen = []
  for (const [client, type, reason] of steps) {
    await job.connect(client)
    await job.until(type, reason)
    const own = await get(
      'configmaps,deployments,replicasets,pods,controllerrevisions',
      '-l',
      `millrace.dev/job=${job.name}`,
    )
    const logs = await kubectl('logs', '-l', `millrace.dev/job=${job.name}`, '--tail=-1', '--ignore-errors').catch(
      String,
    )
    seen.push(JSON.stringify([own, await job.status()]), logs)
  }
  await job.passes('record')
  expect((await job.status()).progress.warnings).toEqual([expect.stringContaining('holds a secret')])
  seen.push(
    await kubectl('get', 'events', '-o', 'yaml'),
    await kubectl('get', 'configmap', `${job.name}-checkpoint`, '-o', 'yaml'),
  )
  seen.push(await kubectl('logs', '-n', OPERATOR_NAMESPACE, '-l', 'app.kubernetes.io/name=millrace', '--tail=-1'))
  const { items } = await poll(async () => {
    const secrets = await get('secrets', '-l', `millrace.dev/job=${job.name}`)
    return secrets.items.length === 1 && secrets
  })
  const planted = ['planted', atob(expired.data['user.key']).split('\n')[1], atob(items[0].data.key)]
  expect(seen.join()).toContain('AuthenticationFailed')
  expect(planted.filter((secret) => seen.join().includes(secret))).toEqual([])
})

test("an executor with another job's key is refused, and a key that is deleted is made anew", async () => {
  const [job, other] = [await relay(), await relay()]
  const plain = { params: { 'bootstrap.servers': 'my-cluster-kafka-bootstrap:9092' } }
  await Promise.all([job, other].map((each) => each.connect(plain).then(() => each.until('Ready'))))
  const secretName = async ({ name, status }) => `${name}-${(await status()).revision}`
  const { spec } = (await get('deployment', `${job.name}-executor`)).spec.template
  spec.volumes.find(({ name }) => name === 'millrace-own').secret.secretName = await secretName(other)
  await create({ apiVersion: 'v1', kind: 'Pod', metadata: { name: `${job.name}-stranger` }, spec })
  await poll(async () =>
    (await kubectl('logs', `deployment/${job.name}-driver`)).includes('refused: it has the key of another job'),
  )
  expect((await job.status()).progress.executors).toBe(1)

  await kubectl('delete', 'secret', await secretName(job))
  await kubectl('delete', 'pods', '-l', `millrace.dev/job=${job.name}`, '--now')
  await job.passes('record')
})
