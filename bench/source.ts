// `npm run bench:source`: memory against the size of a backlog, 1,000 partitions, and how soon a fault is named.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { type AddressInfo, createServer } from 'node:net'
import { connectClient } from '../dev/kafka/client.ts'
import { runJava, startJavaKafka } from '../dev/kafka/java.ts'
import { freePort } from '../dev/ports.ts'
import { measure } from './millrace.ts'

/** What bench/jobs/count.ts prints after each batch. */
interface Counted {
  count: number
  time: number
  ms: number
}

const kafka = await startJavaKafka({ javaOptions: ['-Xmx1g'] })
const { servers } = kafka
const client = await connectClient(servers)

function produce(topic: string, records: number, perSecond: number, ...properties: string[]) {
  const args = ['--topic', topic, '--num-records', records, '--record-size', 50, '--throughput', perSecond]
  return runJava(
    'org.apache.kafka.tools.ProducerPerformance',
    [...args, '--producer-props', `bootstrap.servers=${servers}`, ...properties].map(String),
  )
}

async function count(topic: string, records: number, args = {}) {
  const batches: Counted[] = []
  let total = 0
  const job = { servers, module: 'count.ts', source: { name: 'in', subscribe: [topic] }, spec: { args } }
  const used = await measure(
    job,
    (line) => (total += batches[batches.push(JSON.parse(line) as Counted) - 1]!.count) >= records,
  )
  if (total !== records) throw new Error(`Counted ${total} of ${records} records.`)
  return { ...used, batches }
}

async function backlogs() {
  const rows = []
  for (const records of [10e6, 100e6]) {
    const topic = await client.createTopic({ partitions: 4 })
    await produce(topic, records, -1, 'batch.size=262144', 'linger.ms=50')
    for (const hold of [false, true]) {
      const { driverMiB, executorMiB, seconds } = await count(topic, records, { hold })
      rows.push({
        records,
        output: hold ? 'foreachPartition' : 'count',
        driverMiB,
        executorMiB: Math.max(...executorMiB),
        seconds: Math.round(seconds),
      })
    }
    await client.admin.deleteTopics({ topics: [topic] })
  }
  console.table(rows)
}

async function manyPartitions() {
  const topic = await client.createTopic({ partitions: 1000 })
  const feeding = produce(
    topic,
    200_000,
    5000,
    'partitioner.class=org.apache.kafka.clients.producer.RoundRobinPartitioner',
    'linger.ms=200',
  )
  const { batches, driverMiB, executorMiB } = await count(topic, 200_000)
  await feeding
  const steady = batches.filter((batch) => batch.count > 0).slice(5)
  const delays = steady.map(({ ms }) => ms).sort((a, b) => a - b)
  const skippedTicks = (steady.at(-1)!.time - steady[0]!.time) / 1000 + 1 - steady.length
  console.table([
    {
      partitions: 1000,
      batches: steady.length,
      skippedTicks,
      medianMs: delays[delays.length >> 1],
      maxMs: delays.at(-1),
      driverMiB,
      executorMiB: Math.max(...executorMiB),
    },
  ])
}

/** Seconds from the start of `millrace run` to its first warning. */
async function timeToName(fault: string, bootstrap: string) {
  const spec = {
    kafka: { params: { 'bootstrap.servers': bootstrap } },
    sources: [{ name: 'in', subscribe: ['absent'] }],
    code: { path: 'bench/jobs/count.ts' },
  }
  const startedAt = performance.now()
  const run = spawn(process.execPath, ['bin/millrace.js', 'run', '-', '--state-dir', kafka.folder], {
    env: { MILLRACE_LOG_LEVEL: 'warn' },
  })
  run.stdin.end(
    JSON.stringify({ apiVersion: 'millrace.dev/v1alpha1', kind: 'KafkaStreamJob', metadata: { name: 'fault' }, spec }),
  )
  const [warning] = (await once(run.stderr, 'data')) as [Buffer]
  const seconds = Number(((performance.now() - startedAt) / 1000).toFixed(1))
  run.kill()
  await once(run, 'exit')
  return { fault, reason: /reason="(\w+)"/.exec(String(warning))?.[1], seconds }
}

async function faults() {
  const silent = createServer((socket) => socket.on('error', () => {}).unref())
    .listen(await freePort(), '127.0.0.1')
    .unref()
  console.table([
    await timeToName('no broker', `127.0.0.1:${await freePort()}`),
    await timeToName('an address that never answers', `127.0.0.1:${(silent.address() as AddressInfo).port}`),
    await timeToName('a missing topic', servers),
  ])
}

try {
  await faults()
  await backlogs()
  await manyPartitions()
} finally {
  await client.close()
  await kafka.stop()
}
