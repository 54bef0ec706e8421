// `npm run bench:operator`: the time from apply to a first batch, handovers, and then a burst of jobs whose pods stay
// unscheduled.
import { readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { parse } from 'yaml'
import { clusterNamed, OPERATOR_NAMESPACE, startCluster, stopCluster } from '../dev/cluster/cluster.ts'
import { connectToKafka } from '../dev/cluster/kafka-client.ts'
import { BROKER_PODS } from '../dev/cluster/kafka-pods.ts'
import { portForward } from '../dev/cluster/port-forward.ts'
import { eventually } from '../dev/poll.ts'
import { createLogger } from '../src/common/log.ts'
import { KubeClient } from '../src/kubernetes/client.ts'
import { loadEndpoint } from '../src/kubernetes/credentials.ts'
import { Informer } from '../src/kubernetes/informer.ts'
import { JOBS, type LiveJob } from '../src/kubernetes/resources.ts'
import { Transport } from '../src/kubernetes/transport.ts'
import { type Example, reportHandovers } from './handover.ts'

const { values } = parseArgs({ options: { jobs: { type: 'string', default: '1000' } } })
const COUNT = Number(values.jobs)
const STARTS = 5
const QUIET_MS = 60_000
const EXAMPLE = parse(readFileSync('examples/word-count/job.yaml', 'utf8')) as Example
const CLUSTER = 'millrace-bench'
const cluster = clusterNamed(CLUSTER)
const { kubectl } = cluster

/** Seconds from the start of `kubectl apply` until the driver's log has the first batch's output. */
async function timeStarts() {
  const kafka = await connectToKafka(cluster)
  await kafka.createTopic('lines')
  await kafka.send('lines', ['first'])
  await kafka.close()
  const seconds = []
  for (let round = 0; round < STARTS; round++) {
    const name = `start-${round}`
    const startedAt = Date.now()
    await cluster.apply({ ...EXAMPLE, metadata: { name } })
    const logged = async () =>
      /^(\S+) \(first,1\)/m.exec(await kubectl('logs', `deployment/${name}-driver`, '--timestamps'))?.[1]
    seconds.push((Date.parse(await eventually(logged, { intervalMs: 2000 })) - startedAt) / 1000)
    await kubectl('delete', 'ksj', name)
    await kubectl('wait', 'pods', '-l', `millrace.dev/job=${name}`, '--for=delete')
  }
  return seconds.sort((a, b) => a - b)
}

async function leaderProbe() {
  const holder = await kubectl(
    'get',
    'lease/millrace-operator',
    '-n',
    OPERATOR_NAMESPACE,
    '-o=jsonpath={.spec.holderIdentity}',
  )
  const pod = holder.split('_')[0]!
  const forward = await portForward(cluster, `pod/${pod}`, 8080, '-n', OPERATOR_NAMESPACE)
  const peak = `console.log(Math.max(...fs.readdirSync('/proc').filter((pid) => pid > 1 && pid != process.pid)
    .map((pid) => /VmHWM:\\s+(\\d+)/.exec(fs.readFileSync('/proc/' + pid + '/status', 'utf8'))[1])))`
  return {
    ...forward,
    peakMiB: async () =>
      Math.round(Number(await kubectl('exec', pod, '-n', OPERATOR_NAMESPACE, '--', 'node', '-e', peak)) / 1024),
    async read() {
      const text = await (await fetch(`http://127.0.0.1:${forward.port}/metrics`)).text()
      const total = (name: string) =>
        [...text.matchAll(new RegExp(`^${name}\\S* (\\S+)$`, 'gm'))].reduce((sum, [, value]) => sum + Number(value), 0)
      const writes = total('millrace_operator_api_requests_total{method="(?:PATCH|POST|DELETE)"')
      return { writes, cpuSeconds: total('process_cpu_seconds_total') }
    },
  }
}

/** Seconds from the first create until the last job's status says that all its objects are there. */
async function timeBurst(transport: Transport, stop: AbortSignal) {
  const client = new KubeClient(transport, 'bench')
  const done = new Set<string>()
  const onChange = (_: unknown, job: LiveJob | undefined) => job?.status?.revision && done.add(job.metadata.name)
  const jobs = new Informer<LiveJob>(transport, { resource: JOBS, log: createLogger('bench', 'text'), onChange })
  void jobs.run(stop)
  await jobs.synced
  const unscheduled = { podTemplate: { spec: { schedulerName: 'nobody' } } }
  const spec = { ...EXAMPLE.spec, driver: unscheduled, executors: { replicas: 1, ...unscheduled } }
  const names = Array.from({ length: COUNT }, (_, index) => `job-${index}`).values()
  const startedAt = performance.now()
  const submit = async () => {
    for (const name of names) await client.create(JOBS, { metadata: { namespace: 'default', name }, spec })
  }
  await Promise.all(Array.from({ length: 8 }, submit))
  await eventually(() => done.size === COUNT, { timeoutMs: 900_000 })
  const seconds = (performance.now() - startedAt) / 1000
  // Kubernetes creates the pods at its own, slower pace, and each is counted in its job's status.
  await eventually(() => jobs.values().every(({ status }) => status?.replicas === 1), {
    timeoutMs: 1_800_000,
    intervalMs: 1000,
  })
  return seconds
}

await startCluster(cluster, { nodes: 1 })
const stop = new AbortController()
const transport = new Transport(await loadEndpoint({ kubeconfig: cluster.kubeconfig }))
try {
  console.log(`From apply to the first batch: ${(await timeStarts()).map((each) => each.toFixed(1)).join(', ')} s`)
  await reportHandovers(cluster, EXAMPLE, `${CLUSTER}-hub`)
  await kubectl('delete', 'pods', ...BROKER_PODS, '--now')
  const probe = await leaderProbe()
  stop.signal.addEventListener('abort', probe.close)
  const seconds = await timeBurst(transport, stop.signal)
  console.log(`${COUNT} jobs in ${seconds.toFixed(1)} s: ${Math.round((COUNT / seconds) * 60)} a minute`)
  await sleep(10_000)
  const before = await probe.read()
  await sleep(QUIET_MS)
  const after = await probe.read()
  const percent = ((after.cpuSeconds - before.cpuSeconds) / QUIET_MS) * 100_000
  console.log(`Until then: ${before.writes} writes and ${before.cpuSeconds.toFixed(1)} CPU seconds`)
  console.log(
    `In the minute after: ${after.writes - before.writes} writes but for the lease, and ${percent.toFixed(1)}% of a core`,
  )
  console.log(`Peak memory of the leader: ${await probe.peakMiB()} MiB`)
} finally {
  stop.abort()
  transport.close()
  await stopCluster(cluster)
}
