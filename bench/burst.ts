// The part of `npm run bench:operator` that creates many jobs at once. Their pods stay unscheduled.
import { setTimeout as sleep } from 'node:timers/promises'
import { type Cluster, OPERATOR_NAMESPACE } from '../dev/cluster/cluster.ts'
import { portForward } from '../dev/cluster/port-forward.ts'
import { eventually } from '../dev/poll.ts'
import { createLogger } from '../src/common/log.ts'
import { KubeClient } from '../src/kubernetes/client.ts'
import { loadEndpoint } from '../src/kubernetes/credentials.ts'
import { Informer } from '../src/kubernetes/informer.ts'
import { JOBS, type LiveJob } from '../src/kubernetes/resources.ts'
import { Transport } from '../src/kubernetes/transport.ts'
import type { Example } from './handover.ts'

const QUIET_MS = 60_000

interface Burst {
  example: Example
  count: number
  /** Also waits for the jobs' pods, which takes minutes, and reports what the operator does from then on. */
  withAftermath: boolean
}

type Probe = Awaited<ReturnType<typeof leaderProbe>>

/** Times the burst from the first create until the last job's status says that all its objects are there. */
export async function measureBurst(cluster: Cluster, { example, count, withAftermath }: Burst) {
  using probe = await leaderProbe(cluster)
  const stop = new AbortController()
  const transport = new Transport(await loadEndpoint({ kubeconfig: cluster.kubeconfig }))
  try {
    const done = new Set<string>()
    const onChange = (_: unknown, job: LiveJob | undefined) => job?.status?.revision && done.add(job.metadata.name)
    const jobs = new Informer<LiveJob>(transport, { resource: JOBS, log: createLogger('bench', 'text'), onChange })
    void jobs.run(stop.signal)
    await jobs.synced
    const startedAt = performance.now()
    await createJobs(new KubeClient(transport, 'bench'), example, count)
    await eventually(() => done.size === count, { timeoutMs: 900_000 })
    const seconds = (performance.now() - startedAt) / 1000
    const used = await probe.read()
    if (withAftermath) await reportAftermath(jobs, probe)
    return { seconds, ...used }
  } finally {
    stop.abort()
    transport.close()
  }
}

async function createJobs(client: KubeClient, example: Example, count: number) {
  const unscheduled = { podTemplate: { spec: { schedulerName: 'nobody' } } }
  const spec = { ...example.spec, driver: unscheduled, executors: { replicas: 1, ...unscheduled } }
  const names = Array.from({ length: count }, (_, index) => `job-${index}`).values()
  const submit = async () => {
    for (const name of names) await client.create(JOBS, { metadata: { namespace: 'default', name }, spec })
  }
  await Promise.all(Array.from({ length: 8 }, submit))
}

async function reportAftermath(jobs: Informer<LiveJob>, probe: Probe) {
  // Kubernetes creates the pods at its own, slower pace, and each is counted in its job's status.
  await eventually(() => jobs.values().every(({ status }) => status?.replicas === 1), {
    timeoutMs: 1_800_000,
    intervalMs: 1000,
  })
  await sleep(10_000)
  const before = await probe.read()
  await sleep(QUIET_MS)
  const after = await probe.read()
  const percent = ((after.cpuSeconds - before.cpuSeconds) / QUIET_MS) * 100_000
  console.log(`Until every job has its pods: ${before.writes} writes and ${before.cpuSeconds.toFixed(1)} CPU seconds`)
  console.log(
    `In the minute after: ${after.writes - before.writes} writes but for the lease, and ${percent.toFixed(1)}% of a core`,
  )
  console.log(`Peak memory of the leader: ${await probe.peakMiB()} MiB`)
}

async function leaderProbe(cluster: Cluster) {
  const { kubectl } = cluster
  const lease = () =>
    kubectl('get', 'lease/millrace-operator', '-n', OPERATOR_NAMESPACE, '-o=jsonpath={.spec.holderIdentity}')
  const holder = await eventually(async () => (await lease()) || false, { intervalMs: 500, what: 'a leader' })
  const pod = holder.split('_')[0]!
  const forward = await portForward(cluster, `pod/${pod}`, 8080, '-n', OPERATOR_NAMESPACE)
  const peak = `console.log(Math.max(...fs.readdirSync('/proc').filter((pid) => pid > 1 && pid != process.pid)
    .map((pid) => /VmHWM:\\s+(\\d+)/.exec(fs.readFileSync('/proc/' + pid + '/status', 'utf8'))[1])))`
  return {
    [Symbol.dispose]: forward.close,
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
