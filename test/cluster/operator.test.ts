import { cpSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { stringify } from 'yaml'
import { MILLRACE_IMAGE, OPERATOR_NAMESPACE } from '../../dev/cluster/cluster.ts'
import { installManifest } from '../../scripts/install-manifest.ts'
import { cluster, get, jobNamed, kubectl, manifestOf, poll, uniqueName, useKafka } from '../support/cluster/jobs.ts'
import { killLeader, leader, metricsOf, signalIn, upgradeChart } from '../support/cluster/operator.ts'
import { scratch } from '../support/job.ts'

const kafka = useKafka()

async function runningJob(spec) {
  const job = jobNamed(uniqueName('op'))
  await kafka.createTopic(job.name, 1)
  await job.apply(spec)
  await job.until('Ready')
  return job
}

const isReady = ({ conditions }) => conditions.some(({ type, status }) => type === 'Ready' && status === 'True')

const total = (metrics, pattern) =>
  [...metrics.matchAll(new RegExp(`^millrace_operator_${pattern}\\S* (\\S+)$`, 'gm'))].reduce(
    (sum, [, value]) => sum + Number(value),
    0,
  )

test('a new leader finds nothing to write', async () => {
  const job = await runningJob({ executors: { replicas: 2, resources: { requests: { cpu: 0.1, memory: '0.25Gi' } } } })
  await job.reports({ progress: { executors: 2, idleSince: expect.any(String) } })
  await poll(async () => (await get('ksj')).items.length === 1)
  // Fresh replicas, whose counters hold only what they do from here on.
  await kubectl('delete', 'pods', '--all', '-n', OPERATOR_NAMESPACE)
  const { pod } = await leader()
  const metrics = await poll(async () => {
    const text = await metricsOf(pod)
    return total(text, 'reconcile_duration_seconds_count') > 0 && text
  })
  expect(total(metrics, 'leader')).toBe(1)
  expect(total(metrics, 'jobs{phase="Running"')).toBe(1)
  expect(total(metrics, 'api_requests_total{method="GET"')).toBeGreaterThan(0)
  expect(total(metrics, 'api_requests_total{method="(?:PATCH|POST|DELETE)"')).toBe(0)
})

test('a leader that was frozen past its lease stands by when it wakes', async () => {
  const frozen = await leader()
  const signal = (name) => signalIn(frozen.pod, name, '-n', OPERATOR_NAMESPACE)
  onTestFinished(() => signal('SIGCONT'))
  await signal('SIGSTOP')
  await poll(async () => (await leader()).pod !== frozen.pod)
  const job = await runningJob()
  await signal('SIGCONT')
  await poll(async () => total(await metricsOf(frozen.pod), 'jobs{phase="Running"') === 1)
  expect(total(await metricsOf(frozen.pod), 'leader')).toBe(0)

  await killLeader()
  await kubectl('delete', 'service', `${job.name}-driver`)
  await poll(() => get('service', `${job.name}-driver`))
})

test('what is added to a child is taken out again, but a rollout restart is let through', async () => {
  const job = await runningJob()
  const name = `${job.name}-driver`
  const executors = `deployment/${job.name}-executor`
  const shapes = async () =>
    (await get(executors, `service/${name}`, `role/${name}`)).items.map(({ spec, rules }) => spec ?? rules)
  const before = await shapes()
  await kubectl('patch', executors, '-p', '{"spec":{"paused":true,"template":{"spec":{"nodeSelector":{"a":"b"}}}}}')
  await kubectl('set', 'env', executors, 'ADDED=1')
  await kubectl('patch', 'service', name, '-p', '{"spec":{"selector":{"a":"b"}}}')
  await kubectl('patch', 'role', name, '--type=json', '-p', '[{"op":"remove","path":"/rules/0/resourceNames"}]')
  await expect.poll(shapes, { timeout: 30_000, interval: 500 }).toEqual(before)

  await kubectl('label', 'service', name, 'millrace.dev/job-')
  await poll(async () => (await get('service', name)).metadata.labels['millrace.dev/job'])
  await kubectl('delete', 'configmap', `${job.name}-checkpoint`)
  await poll(() => get('configmap', `${job.name}-checkpoint`))

  await kubectl('rollout', 'restart', executors)
  await kubectl('rollout', 'status', executors)
  await job.until('Ready')
  expect((await get(executors)).spec.template.metadata.annotations).toHaveProperty([
    'kubectl.kubernetes.io/restartedAt',
  ])
})

test('a new operator restarts jobs one after another, and scales those that wait', async () => {
  const jobs = await Promise.all([runningJob(), runningJob(), runningJob()])
  const image = 'localhost/millrace:later'
  await cluster.provider.loadDerived(image, MILLRACE_IMAGE, scratch())
  const lives = await jobs[0].lives()
  await upgradeChart('image.tag=later', 'maxConcurrentUpgrades=0', 'networkPolicy.enabled=true')
  await poll(async () => total(await metricsOf((await leader()).pod), 'upgrades_waiting') === 3)
  await get('networkpolicy', `${jobs[0].name}-driver`)
  await kubectl('scale', 'ksj', jobs[0].name, '--replicas=2')
  await jobs[0].until('Ready')
  expect(await jobs[0].lives()).toEqual(expect.arrayContaining(lives))

  const flags = ['-n', OPERATOR_NAMESPACE, '--set=image.tag=later,maxConcurrentUpgrades=1']
  await cluster.helm('upgrade', 'millrace', 'charts/millrace', ...flags)
  let mostAtOnce = 0
  await poll(
    async () => {
      const { items } = await get('ksj,deployments')
      const down = items.filter(
        ({ kind, status }) => kind === 'KafkaStreamJob' && (!isReady(status) || status.phase !== 'Running'),
      ).length
      mostAtOnce = Math.max(mostAtOnce, down)
      return down === 0 && items.every(({ spec }) => (spec.template?.spec.containers[0].image ?? image) === image)
    },
    { timeoutMs: 180_000 },
  )
  expect(mostAtOnce).toBe(1)
  expect(await kubectl('get', 'networkpolicies', '-o', 'name')).toBe('')
})

test("Helm's --wait follows a job, as Flux's does", async () => {
  const job = jobNamed(uniqueName('helm'))
  await kafka.createTopic(job.name, 1)
  const chart = scratch({ 'Chart.yaml': 'apiVersion: v2\nname: job\nversion: 1.0.0\n', 'templates/job.yaml': '' })
  const install = (spec, timeout) => {
    writeFileSync(join(chart, 'templates/job.yaml'), stringify(manifestOf(job.name, spec)))
    return cluster.helm('upgrade', '--install', job.name, chart, '--wait', `--timeout=${timeout}`)
  }
  onTestFinished(() => cluster.helm('uninstall', job.name))
  await install({}, '90s')
  expect((await job.status()).phase).toBe('Running')
  await install({ suspend: true }, '90s')
  expect((await job.status()).phase).toBe('Suspended')
  await expect(install({ code: { inline: 'const = 1' } }, '10s')).rejects.toThrow(/KafkaStreamJob/)
})

test('the chart refuses a misspelled value, and renders its options', async () => {
  const template = (values) => cluster.helm('template', 'a', 'charts/millrace', `--set=crds.install=false,${values}`)
  await expect(template('watchNamespace=a')).rejects.toThrow('watchNamespace')
  await expect(template('logLevel=loud')).rejects.toThrow('logLevel')
  expect(await template('podMonitor.enabled=true,podMonitor.labels.release=prom')).toMatch(
    /kind: PodMonitor[^]*\n {4}release: prom\n/,
  )
  const options =
    'networkPolicy.enabled=true,networkPolicy.metricsFrom[0].podSelector.matchLabels.a=b,podLabels.a=b,podAnnotations.a=b,priorityClassName=high'
  expect(await cluster.kubectlWith(await template(options), 'apply', '--dry-run=server', '-f', '-')).toContain(
    'networkpolicy',
  )
})

test('the plain manifest is the chart, takes another image, and passes a client-side apply', async () => {
  expect(readFileSync('deploy/operator.yaml', 'utf8')).toBe(await installManifest(cluster.helm))
  expect(await kubectl('apply', '-k', 'deploy', '--dry-run=server')).toContain('customresourcedefinition')
  const copy = scratch()
  cpSync('deploy', copy, { recursive: true })
  const file = join(copy, 'kustomization.yaml')
  writeFileSync(file, readFileSync(file, 'utf8').replace('newName: localhost/millrace', 'newName: localhost/other'))
  expect((await kubectl('kustomize', copy)).match(/localhost\/\w+/g)).toEqual(['localhost/other', 'localhost/other'])
})

test('an upgrade of the chart upgrades the CRD', async () => {
  const crd = 'crd/kafkastreamjobs.millrace.dev'
  const chart = scratch()
  cpSync('charts/millrace', chart, { recursive: true })
  const file = join(chart, 'files/kafkastreamjobs.millrace.dev.yaml')
  writeFileSync(file, readFileSync(file, 'utf8').replace('- ksj', '- ksj\n      - earlier'))
  await cluster.helm('upgrade', 'millrace', chart, '-n', OPERATOR_NAMESPACE)
  expect((await get(crd)).spec.names.shortNames).toEqual(['ksj', 'earlier'])
  await upgradeChart()
  expect((await get(crd)).spec.names.shortNames).toEqual(['ksj'])
})
