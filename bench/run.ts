// `npm run bench`: Millrace and its peers on the same work, in turns. See docs/performance.md. Linux only.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { connectClient } from '../dev/kafka/client.ts'
import { startJavaKafka } from '../dev/kafka/java.ts'
import { issue } from '../dev/pki.ts'
import { freePort } from '../dev/ports.ts'
import type { Bench } from './bench.ts'
import { chartOf } from './chart.ts'
import * as latency from './latency.ts'
import { askTool, buildPeers } from './peers.ts'
import { type Measured, summarize, tablesOf } from './report.ts'
import { idle, recovery } from './resilience.ts'
import { SYSTEMS, throughput, WORKLOADS } from './throughput.ts'

const { values: flags } = parseArgs({
  options: {
    records: { type: 'string', default: '9000000' },
    rounds: { type: 'string', default: '3' },
    only: { type: 'string', default: '' },
    chart: { type: 'string' },
  },
})

const cases = [
  ...Object.keys(WORKLOADS).flatMap((test) => SYSTEMS.map((system) => ({ test, system, measure: throughput }))),
  ...latency.SYSTEMS.map((system) => ({ test: 'latency', system, measure: latency.latency })),
  { test: 'recovery', system: 'Millrace', measure: recovery },
  { test: 'idle', system: 'Millrace', measure: idle },
].filter(({ test, system }) => new RegExp(flags.only).test(`${test} ${system}`))

buildPeers()
const keys = mkdtempSync(join(tmpdir(), 'millrace-keys-'))
process.on('exit', () => rmSync(keys, { recursive: true }))
const { cert, key } = await issue(keys, 'broker', { names: 'IP:127.0.0.1' })
writeFileSync(join(keys, 'store.pem'), key + cert)
const secure = `SSL://127.0.0.1:${await freePort()}`
const { servers, stop } = await startJavaKafka({
  javaOptions: ['-Xmx1g', '-XX:+UseParallelGC'],
  settings: (_, port, controllerPort) => ({
    listeners: `PLAINTEXT://127.0.0.1:${port},${secure},CONTROLLER://127.0.0.1:${controllerPort}`,
    'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,SSL:SSL,CONTROLLER:PLAINTEXT',
    'ssl.keystore.type': 'PEM',
    'ssl.keystore.location': join(keys, 'store.pem'),
  }),
})
const overTls = { params: { 'bootstrap.servers': secure, 'ssl.truststore.certificates': cert } }
const client = await connectClient(servers)
try {
  const records = Number(flags.records)
  console.error(`Loading ${records} records...`)
  const bench: Bench = { servers, overTls, client, records, expected: await askTool('Load', servers, records) }
  const runs: Measured[] = []
  for (let round = 1; round <= Number(flags.rounds); round++) {
    for (const { test, system, measure } of cases) {
      const figures = await measure(bench, system, test)
      console.error(`Round ${round}, ${test}, ${system}: ${JSON.stringify(figures)}`)
      runs.push({ test, system, figures })
    }
  }
  const summary = summarize(runs)
  console.log(`${tablesOf(summary)}\n\n${JSON.stringify(summary)}`)
  if (flags.chart) writeFileSync(flags.chart, chartOf(summary))
} finally {
  await client.close()
  await stop()
}
