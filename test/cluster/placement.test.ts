import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { nodeNames } from '../../dev/cluster/cluster.ts'
import { BROKER_PODS } from '../../dev/cluster/kafka-pods.ts'
import { brokerSelector } from '../../src/operator/inputs/broker-presets.ts'
import { formatSelector } from '../../src/spec/location.ts'
import { useBrowser } from '../support/browser.ts'
import { cluster, codeOf, create, get, jobNamed, kubectl, poll, uniqueName, useKafka } from '../support/cluster/jobs.ts'
import { Command, runToEnd, scratch } from '../support/job.ts'

const kafka = useKafka()
const open = useBrowser()
const nodes = await nodeNames(cluster)

/** Prints, for each record, its value, its partition and the node that read it. */
const code =
  codeOf(`source('lines').map(({ value, partition }) => [value, partition, process.env.MILLRACE_NODE_NAME].join(' '))
  .foreachBatch(async (batch) => (await batch.collect()).forEach((line) => console.log(line)))`)

async function placedJob(replicas, strategyFor, executors) {
  const job = jobNamed(uniqueName('placed'))
  await kafka.createTopic(job.name, replicas)
  const source = { name: 'lines', subscribe: [job.name], startingOffsets: 'earliest' }
  await job.apply({ code, executors, sources: [{ ...source, locationStrategy: strategyFor(job.name) }] })
  await job.until('Ready')
  return {
    ...job,
    executorNodes: async () => (await job.pods('executor')).map(({ spec }) => spec.nodeName).sort(),
    /** Sends a record to each partition, and returns the nodes that read them. */
    async readers() {
      const value = uniqueName('probe')
      await job.output()
      for (const partition of replicas.keys())
        await kafka.producer.send({ topic: job.name, messages: [{ partition, value }] })
      return poll(async () => {
        const lines = [...(await job.output()).matchAll(new RegExp(`^${value} (\\d+) (.+)$`, 'gm'))]
        return lines.length === replicas.length && lines.sort((a, b) => a[1] - b[1]).map(([, , node]) => node)
      })
    },
  }
}

/** The node of each partition's leader, by Kafka's metadata and the pods' own specs. */
async function leaderNodes(topic) {
  const { items } = await get('pods', ...BROKER_PODS)
  const [{ partitions }] = (await kafka.admin.fetchTopicMetadata({ topics: [topic] })).topics
  return partitions.sort((a, b) => a.partitionId - b.partitionId).map(({ leader }) => items[leader].spec.nodeName)
}

const STRIMZI = { type: 'PreferBrokers', brokers: { preset: 'Strimzi', cluster: 'my-cluster' } }

test("PreferBrokers puts executors on the brokers' nodes, and reads each partition beside its leader as that moves", async () => {
  const job = await placedJob([[0], [0], [0], [1], [1], [1]], () => STRIMZI, { replicas: 2 })
  expect(await job.executorNodes()).toEqual(nodes.slice(0, 2))
  await job.reports({ progress: { localPercent: 100 } })
  expect(await job.readers()).toEqual(await leaderNodes(job.name))

  const lives = await job.lives()
  const leaders = [1, 1, 0, 0, 1, 1]
  const partitionAssignment = leaders.map((leader, partition) => ({ partition, replicas: [leader] }))
  await kafka.admin.alterPartitionReassignments({ topics: [{ topic: job.name, partitionAssignment }] })
  const moved = leaders.map((leader) => nodes[leader])
  await expect.poll(() => leaderNodes(job.name), { timeout: 60_000, interval: 500 }).toEqual(moved)
  await expect.poll(() => job.readers(), { timeout: 30_000 }).toEqual(moved)
  await job.reports({ progress: { localPercent: 100 } })
  expect(await kubectl('get', 'ksj', job.name, '-o', 'wide')).toMatch(/LOCAL[^]* 100 +Running/)
  expect(await job.lives()).toEqual(lives)

  await kubectl('scale', 'ksj', job.name, '--replicas=4')
  await job.until('Ready')
  expect(await job.executorNodes()).toEqual([nodes[0], nodes[0], nodes[1], nodes[1]])
})

test('one broker that leads everything does not get all the work', async () => {
  const job = await placedJob([[0], [0], [0], [0]], () => ({ ...STRIMZI, required: true }), { replicas: 2 })
  await job.reports({ progress: { localPercent: 75 } })
  expect((await job.readers()).sort()).toEqual([nodes[0], nodes[0], nodes[0], nodes[1]])

  const env = { ...process.env, ...cluster.env }
  const ui = new Command(['ui', job.name, '--no-open', '-o', 'json'], { env })
  const { text } = await open(await poll(() => JSON.parse(ui.stdout).url))
  await expect.poll(() => text('#partitions-note'), { timeout: 30_000 }).toContain('75% local')
  expect((await text('#partitions')).match(/local|remote/g).sort()).toEqual(['local', 'local', 'local', 'remote'])
  const cwd = scratch()
  expect((await runToEnd(['profile', job.name, '--seconds', '1'], { cwd, env })).code).toBe(0)
  expect(JSON.parse(readFileSync(join(cwd, 'millrace.cpuprofile'), 'utf8')).samples.length).toBeGreaterThan(0)
  await kubectl('scale', 'ksj', job.name, '--replicas=0')
  await expect.poll(() => text('#verdict-title'), { timeout: 60_000 }).toBe('Idle')
})

test('PreferFixed reads the listed partitions on their nodes, and evens out with the rest', async () => {
  const wanted = [nodes[2], nodes[2], nodes[1]]
  const strategy = (topic) => ({
    type: 'PreferFixed',
    partitions: wanted.map((node, partition) => ({ topic, partition, node })),
  })
  const job = await placedJob([[0], [0], [0], [1]], strategy, { replicas: 2 })
  expect(await job.executorNodes()).toEqual(nodes.slice(1))
  expect(await job.readers()).toEqual([...wanted, nodes[1]])
  await job.reports({ progress: { localPercent: 100 } })
})

test('PreferConsistent spreads executors over the nodes', async () => {
  const job = await placedJob([[0], [0], [1]], () => ({ type: 'PreferConsistent' }), { replicas: 3 })
  expect((await job.readers()).sort()).toEqual(nodes)
  expect((await job.status()).progress.localPercent).toBeUndefined()
})

test("without broker pods, racks are matched to zones, and an executor reads its own zone's replica", async () => {
  const executors = { podTemplate: { spec: { nodeSelector: { 'topology.kubernetes.io/zone': 'zone-2' } } } }
  const job = await placedJob(
    [
      [0, 1],
      [1, 0],
    ],
    () => ({ type: 'PreferBrokers' }),
    executors,
  )
  await job.reports({ progress: { localPercent: 50 } })
  expect(await job.readers()).toEqual([nodes[1], nodes[1]])
  await job.reports({ progress: { localPercent: 100 } })
})

test('a preference that nothing meets is named, and the job runs', async () => {
  const strategy = () => ({ type: 'PreferBrokers', brokers: { selector: { matchLabels: { app: 'nobody' } } } })
  const job = await placedJob([[0]], strategy, { replicas: 1 })
  expect((await job.until('Ready', 'BrokersNotLocated')).message).toContain('no pod in default matches app=nobody')
  expect(await job.readers()).toHaveLength(1)
})

test('each preset selects its brokers, and no other pod of its installation', async () => {
  const app = (labels) =>
    Object.fromEntries(Object.entries(labels).map(([key, value]) => [`app.kubernetes.io/${key}`, value]))
  const pods = {
    'strimzi-broker': { 'strimzi.io/cluster': 'a', 'strimzi.io/broker-role': 'true' },
    'strimzi-controller': { 'strimzi.io/cluster': 'a', 'strimzi.io/broker-role': 'false' },
    'bitnami-combined': app({ name: 'kafka', instance: 'a', component: 'controller-eligible' }),
    'bitnami-broker': app({ name: 'kafka', instance: 'a', component: 'broker' }),
    'bitnami-other': app({ name: 'kafka', instance: 'b', component: 'broker' }),
    'confluent-broker': { 'platform.confluent.io/type': 'kafka', app: 'a' },
    'confluent-connect': { 'platform.confluent.io/type': 'connect', app: 'a' },
    'redpanda-broker': { ...app({ name: 'redpanda', instance: 'a' }), 'statefulset.kubernetes.io/pod-name': 'a-0' },
    'redpanda-job': app({ name: 'redpanda', instance: 'a' }),
  }
  const namespace = uniqueName('presets')
  await create({ apiVersion: 'v1', kind: 'Namespace', metadata: { name: namespace } })
  const spec = { schedulerName: 'nobody', containers: [{ name: 'none', image: 'localhost/none' }] }
  const items = Object.entries(pods).map(([name, labels]) => ({
    apiVersion: 'v1',
    kind: 'Pod',
    metadata: { name, labels },
    spec,
  }))
  await poll(() => cluster.apply({ apiVersion: 'v1', kind: 'List', items }, '-n', namespace))
  const selected = []
  for (const preset of ['Strimzi', 'Bitnami', 'Confluent', 'Redpanda']) {
    const found = await get('pods', '-n', namespace, '-l', formatSelector(brokerSelector({ preset, cluster: 'a' })))
    selected.push(found.items.map(({ metadata }) => metadata.name).join())
  }
  expect(selected).toEqual(['strimzi-broker', 'bitnami-broker,bitnami-combined', 'confluent-broker', 'redpanda-broker'])
})
