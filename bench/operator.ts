// `npm run bench:operator`: the time from apply to a first batch, handovers, and a burst of new jobs.
// See docs/performance.md.
import { readFileSync } from 'node:fs'
import { parseArgs } from 'node:util'
import { parse } from 'yaml'
import {
  clusterNamed,
  installChart,
  MILLRACE_IMAGE,
  startCluster,
  startNodes,
  stopCluster,
} from '../dev/cluster/cluster.ts'
import { ROOT } from '../dev/cluster/commands.ts'
import { connectToKafka } from '../dev/cluster/kafka-client.ts'
import { buildRelease, installReleasedChart, RELEASE_COMMIT, RELEASE_IMAGE } from '../dev/cluster/release.ts'
import { eventually } from '../dev/poll.ts'
import { measureBurst } from './burst.ts'
import { type Example, reportHandovers } from './handover.ts'
import { median } from './millrace.ts'

const { values: flags } = parseArgs({
  options: {
    only: { type: 'string', default: '' },
    jobs: { type: 'string', default: '1000' },
    rounds: { type: 'string', default: '1' },
    release: { type: 'boolean', default: false },
  },
})
const PARTS = ['start', 'handover', 'burst', 'aftermath'] as const
const STARTS = 5
const EXAMPLE = parse(readFileSync('examples/word-count/job.yaml', 'utf8')) as Example
const CLUSTER = 'millrace-bench'
const cluster = clusterNamed(CLUSTER)
const { kubectl, provider } = cluster
const wants = (part: (typeof PARTS)[number]) => new RegExp(flags.only).test(part)

const CURRENT = {
  name: 'This checkout',
  image: MILLRACE_IMAGE,
  build: () => provider.build(MILLRACE_IMAGE, ROOT),
  install: installChart,
}
const RELEASED = {
  name: RELEASE_COMMIT,
  image: RELEASE_IMAGE,
  build: () => buildRelease(cluster),
  install: installReleasedChart,
}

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

async function reportWorkingJobs() {
  await startCluster(cluster, { nodes: 1 })
  if (wants('start'))
    console.log(`From apply to the first batch: ${(await timeStarts()).map((each) => each.toFixed(1)).join(', ')} s`)
  if (wants('handover')) await reportHandovers(cluster, EXAMPLE, `${CLUSTER}-hub`)
}

/** Each burst gets a new cluster, because Kubernetes is busy with the objects of the last one for minutes. */
async function burstOf({ name, image, install }: typeof CURRENT, withAftermath: boolean) {
  await provider.down()
  await startNodes(cluster, 1)
  await provider.load(image)
  await install(cluster)
  const count = Number(flags.jobs)
  const { seconds, writes, cpuSeconds } = await measureBurst(cluster, { example: EXAMPLE, count, withAftermath })
  const rate = Math.round((count / seconds) * 60)
  console.log(
    `${name}: ${count} jobs in ${seconds.toFixed(1)} s, ${rate} a minute, with ${writes} writes and ${cpuSeconds.toFixed(1)} CPU seconds of the leader`,
  )
  return rate
}

async function reportBursts() {
  const sides = (flags.release ? [RELEASED, CURRENT] : [CURRENT]).map((side) => ({ ...side, rates: [] as number[] }))
  await provider.prepare()
  for (const { build } of sides) await build()
  const rounds = Number(flags.rounds)
  for (let round = 1; round <= rounds; round++) {
    // The order alternates, so that a machine that is slowing down favours neither side.
    for (const side of round % 2 ? sides : sides.toReversed())
      side.rates.push(await burstOf(side, wants('aftermath') && round === rounds && side === sides.at(-1)))
  }
  for (const { name, rates } of sides)
    console.log(`${name}: ${median(rates)} new jobs a minute (${Math.min(...rates)} to ${Math.max(...rates)})`)
}

if (!PARTS.some(wants)) throw new Error(`--only matches none of: ${PARTS.join(', ')}.`)
try {
  if (wants('start') || wants('handover')) await reportWorkingJobs()
  if (wants('burst') || wants('aftermath')) await reportBursts()
} finally {
  await stopCluster(cluster)
}
