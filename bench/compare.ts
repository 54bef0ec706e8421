// `npm run bench:compare -- COMMIT [COMMIT]`: whether a change makes Millrace faster or slower. See docs/performance.md.
import { parseArgs } from 'node:util'
import { announce, ROOT } from '../dev/cluster/commands.ts'
import { connectClient } from '../dev/kafka/client.ts'
import { startJavaKafka } from '../dev/kafka/java.ts'
import type { Bench } from './bench.ts'
import { buildOf } from './compare/builds.ts'
import { eventsOf, loadEvents, MODELS } from './compare/model.ts'
import { type Broker, type Case, type Rates, RECORDS_STEP, runRound, type Side } from './compare/round.ts'
import { type Estimate, estimate } from './compare/statistics.ts'
import { median } from './millrace.ts'
import { askTool, buildTools } from './peers.ts'
import { sum } from './processes.ts'
import { table } from './report.ts'
import { WORKLOADS } from './throughput.ts'

const USAGE =
  'Usage: npm run bench:compare -- COMMIT [COMMIT] [--only REGEX] [--rounds 2 or more] [--plain] [--scale FACTOR]'

const { values: flags, positionals: commits } = parseArgs({
  allowPositionals: true,
  options: {
    only: { type: 'string', default: '' },
    rounds: { type: 'string', default: '6' },
    plain: { type: 'boolean', default: false },
    scale: { type: 'string', default: '1' },
  },
})
const rounds = Number(flags.rounds)
const scaled = (records: number) => Math.ceil((records * Number(flags.scale)) / RECORDS_STEP) * RECORDS_STEP
const RECORDS = scaled(1_500_000)
const EVENTS = scaled(250_000)

const isChosen = ({ name }: { name: string }) => new RegExp(flags.only).test(name)
const stateless = (flags.plain ? [false, true] : [false])
  .flatMap((plain) =>
    Object.entries(WORKLOADS).map(([name, { workload, input }]) => ({
      name: plain ? `${name}, plain code` : name,
      args: { workload, plain },
      input,
    })),
  )
  .filter(isChosen)
const stateful = Object.entries(MODELS)
  .map(([name, model]) => ({ name, model }))
  .filter(isChosen)

function fail(message: string): never {
  console.error(message)
  process.exit(1)
}

async function loadStateless({ servers }: Broker): Promise<Case[]> {
  if (stateless.length === 0) return []
  buildTools()
  const expected = await askTool<Bench['expected']>('Load', servers, RECORDS)
  return stateless.map((each) => ({
    ...each,
    module: 'workloads.ts',
    records: RECORDS,
    expected: expected[each.args.workload],
  }))
}

async function loadStateful({ client }: Broker): Promise<Case[]> {
  if (stateful.length === 0) return []
  const events = eventsOf(EVENTS)
  await loadEvents(client, 'events', events)
  return stateful.map(({ name, model }) => ({
    name,
    module: 'stateful.ts',
    args: { workload: name },
    input: 'events',
    records: EVENTS,
    expected: { digest: sum(model(events)) },
  }))
}

function describe({ mean, low, high }: Estimate): string {
  const verdict = high < 1 ? ', slower' : low > 1 ? ', faster' : ''
  return `${mean.toFixed(3)} (${low.toFixed(3)} to ${high.toFixed(3)})${verdict}`
}

/** Returns the workload's row of the table. */
async function compare(broker: Broker, workload: Case, sides: Side[]): Promise<string[]> {
  const results: Rates[][] = []
  const ratios = (kind: keyof Rates) => results.map(([first, second]) => second![kind] / first![kind])
  for (let round = 1; round <= rounds; round++) {
    // The sides swap places, since the one that reads a batch second may find it in the processor's cache.
    const inOrder = <Item>(items: Item[]) => (round % 2 ? items : items.toReversed())
    results.push(inOrder(await runRound(broker, workload, inOrder(sides))))
    const [cpu, elapsed] = [ratios('cpu').at(-1)!.toFixed(3), ratios('elapsed').at(-1)!.toFixed(3)]
    announce(`${workload.name}, round ${round}: ${cpu} per CPU second, ${elapsed} a second`)
  }
  const thousands = sides.map((_, side) => (median(results.map((rates) => rates[side]!.cpu)) / 1000).toFixed(0))
  return [workload.name, ...thousands, describe(estimate(ratios('cpu'))), describe(estimate(ratios('elapsed')))]
}

if (![1, 2].includes(commits.length) || !Number.isInteger(rounds) || rounds < 2 || !(EVENTS > 0)) fail(USAGE)
if (stateless.length + stateful.length === 0) fail(`--only matches no workload. Plain code also needs --plain.`)
const sides: Side[] = []
for (const name of commits) sides.push({ name, root: await buildOf(name).catch((error: Error) => fail(error.message)) })
if (sides.length === 1) sides.push({ name: 'working tree', root: ROOT })

// Exiting, unlike dying of a signal, lets the stopped jobs be ended and the broker's folder be removed.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(130))
const { servers, stop } = await startJavaKafka({
  javaOptions: ['-Xmx1g', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC'],
})
const broker = { servers, client: await connectClient(servers) }
try {
  announce('Loading the input...')
  const rows: string[][] = []
  for (const workload of [...(await loadStateless(broker)), ...(await loadStateful(broker))])
    rows.push(await compare(broker, workload, sides))
  const names = sides.map(({ name }) => name)
  console.log(
    `Ratios are of ${names[1]} to ${names[0]}, with 95% confidence intervals over ${rounds} rounds. Above 1 is faster.\n`,
  )
  console.log(table(['Thousand records per CPU second', ...names, 'Ratio', 'Ratio of records a second'], rows))
} finally {
  await broker.client.close()
  await stop()
}
