// The part of `npm run bench:operator` that needs a working job: the pause in its output, and what it writes to etcd.
import { randomBytes } from 'node:crypto'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Cluster } from '../dev/cluster/cluster.ts'
import { run } from '../dev/cluster/commands.ts'
import { connectToKafka } from '../dev/cluster/kafka-client.ts'
import { eventually } from '../dev/poll.ts'

const NAME = 'busy'
const ROUNDS = 5
const BUNDLE_BYTES = 400_000
const ETCD_MS = 60_000
const PATIENT = { timeoutMs: 120_000, intervalMs: 1000 }

/** The manifest whose other fields the benchmark's jobs take over. */
export interface Example {
  spec: object
}

interface Output {
  /** The values that a consumer has got. */
  written: string[]
  /** The times at which more of them came. */
  arrivals: number[]
}

const codeOf = (version: string, padding = '') => `import { defineJob } from 'millrace'
  globalThis.padding = '${padding}'
  export default defineJob(({ source }) => source('lines').map(({ value }) => [Number(value) % 100, value])
    .mapWithState((key, value, state) => (state.update((state.getOption() ?? 0) + 1), '${version}'))
    .toKafka('${NAME}-out', (value) => ({ value })))`

const manifestOf = (example: Example, code: object) => ({
  ...example,
  metadata: { name: NAME },
  spec: {
    ...example.spec,
    batchInterval: '1s',
    sources: [{ name: 'lines', subscribe: [NAME] }],
    executors: { replicas: 2 },
    code,
  },
})

/** Runs a stateful, exactly-once job that gets 20 records a second, and hands `measure` what it needs to watch it. */
async function withBusyJob(cluster: Cluster, measure: (output: Output) => Promise<void>) {
  const kafka = await connectToKafka(cluster)
  await Promise.all([kafka.createTopic(NAME, 4), kafka.createTopic(`${NAME}-out`, 1)])
  const written = await kafka.follow(`${NAME}-out`)
  const arrivals: number[] = []
  let [sent, seen] = [0, 0]
  const timers = [
    setInterval(() => void kafka.send(NAME, [String(sent++), String(sent++)]), 100),
    setInterval(() => seen < (seen = written.length) && arrivals.push(performance.now()), 10),
  ]
  try {
    await measure({ written, arrivals })
  } finally {
    for (const timer of timers) clearInterval(timer)
    await cluster.kubectl('delete', 'ksj', NAME, '--ignore-not-found')
    await cluster.kubectl('wait', 'pods', '-l', `millrace.dev/job=${NAME}`, '--for=delete', '--timeout=2m')
    await kafka.close()
  }
}

/** The longest time in seconds between two arrivals at a consumer, from before `disturb` until after it. */
async function longestGap(arrivals: number[], disturb: () => Promise<unknown>) {
  const first = arrivals.length - 1
  await disturb()
  const { length } = arrivals
  await eventually(() => arrivals.length > length + 2, PATIENT)
  const times = arrivals.slice(first)
  return Math.max(...times.slice(1).map((time, index) => time - times[index]!)) / 1000
}

/** By etcd's own count of the keys and values that it was given. */
async function etcdBytesAMinute(hub: string) {
  const script = "fetch('http://127.0.0.1:2379/metrics').then((answer) => answer.text()).then(console.log)"
  const total = async () => {
    const metrics = await run('nsenter', [`--net=/run/netns/${hub}`, process.execPath, '-e', script])
    return Number(/^etcd_debugging_mvcc_total_put_size_in_bytes (\S+)$/m.exec(metrics)![1])
  }
  const before = await total()
  await sleep(ETCD_MS)
  return ((await total()) - before) * (60_000 / ETCD_MS)
}

async function submitLargeBundle(cluster: Cluster, example: Example) {
  const folder = mkdtempSync(join(tmpdir(), 'millrace-bench-'))
  try {
    writeFileSync(join(folder, 'job.ts'), codeOf('submitted', randomBytes(BUNDLE_BYTES / 2).toString('hex')))
    writeFileSync(join(folder, 'job.yaml'), JSON.stringify(manifestOf(example, { path: 'job.ts' })))
    await run(process.execPath, ['bin/millrace.js', 'submit', join(folder, 'job.yaml')], { env: cluster.env })
  } finally {
    rmSync(folder, { recursive: true })
  }
}

/** `hub` is the network namespace of the cluster's control plane. */
export async function reportHandovers(cluster: Cluster, example: Example, hub: string) {
  const { kubectl } = cluster
  const apply = (inline: string) => cluster.apply(manifestOf(example, { inline }))
  const status = async () =>
    JSON.parse(await kubectl('get', 'ksj', NAME, '-o', 'jsonpath={.status}')) as { rollout?: object }
  const podCount = async () =>
    (await kubectl('get', 'pods', '-l', `millrace.dev/job=${NAME}`, '-o', 'name')).trim().split('\n').length
  const idle = await etcdBytesAMinute(hub)
  await withBusyJob(cluster, async ({ written, arrivals }) => {
    const settles = async (version: string) => {
      await eventually(() => written.at(-1) === version, { timeoutMs: PATIENT.timeoutMs })
      await eventually(async () => (await podCount()) === 3, PATIENT)
    }
    const report = async (what: string, disturb: (round: number) => Promise<unknown>) => {
      const gaps = []
      for (let round = 1; round <= ROUNDS; round++) gaps.push(await longestGap(arrivals, () => disturb(round)))
      console.log(
        `Longest gap in the output, ${what}: ${gaps
          .sort((a, b) => a - b)
          .map((gap) => gap.toFixed(1))
          .join(', ')} s`,
      )
    }
    await apply(codeOf('v0'))
    await settles('v0')
    await report('undisturbed', () => sleep(3000))
    await report('for a code upgrade', (round) => apply(codeOf(`v${round}`)).then(() => settles(`v${round}`)))
    await report('for a deleted driver pod', () =>
      kubectl('delete', 'pods', '-l', `millrace.dev/job=${NAME},millrace.dev/role=driver`),
    )
    await report('for a rollout that fails', async (round) => {
      await apply(`const = ${round}`)
      await kubectl('wait', `ksj/${NAME}`, '--for=condition=Stalled', '--timeout=1m')
      await apply(codeOf(`v${ROUNDS}`))
      await eventually(async () => !(await status()).rollout, PATIENT)
    })
    await submitLargeBundle(cluster, example)
    await settles('submitted')
    const megabytes = (bytes: number) => `${(bytes / 1e6).toFixed(3)} MB`
    const busy = await etcdBytesAMinute(hub)
    console.log(
      `Written to etcd a minute for a submitted bundle of 400 kB: ${megabytes(busy - idle)} (${megabytes(busy)}, less ${megabytes(idle)} with no job)`,
    )
  })
}
