// `npm start`: the word-count example on a real Kafka, fed with text until Ctrl-C. Without one, on a few lines of text.
import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { connectClient } from '../dev/kafka/client.ts'
import { startKafka, whyNoKafka } from '../dev/kafka/start.ts'

const LINES = [
  'the race carries the water to the wheel',
  'the wheel turns the stone',
  'the stone grinds the grain',
  'the water runs back to the river',
]

const reason = whyNoKafka()
if (reason) {
  console.error(`${reason}\nRunning the example on a few lines of text instead, with --input.`)
  const args = ['bin/millrace.js', 'run', 'examples/word-count/job.yaml', '--input', 'lines=-']
  process.exit(spawnSync(process.execPath, args, { input: LINES.join('\n'), stdio: ['pipe', 1, 2] }).status ?? 1)
}

const folder = mkdtempSync(join(tmpdir(), 'millrace-demo-'))
let onSignal = (_signal: NodeJS.Signals): unknown => process.exit(130)
process.on('exit', () => rmSync(folder, { recursive: true, force: true }))
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(signal, () => onSignal(signal))

console.error('Starting Kafka...')
const kafka = await startKafka().catch((error: Error) => {
  console.error(error.message)
  process.exit(1)
})
const client = await connectClient(kafka.servers)
await client.createTopic({ topic: 'lines', partitions: 4 })
const feed = () =>
  client.send(
    'lines',
    Array.from({ length: 100 }, () => LINES[Math.floor(Math.random() * LINES.length)]!),
    { partitions: 4 },
  )
await feed()
const feeder = setInterval(
  () => void feed().catch((error: Error) => console.error(`Cannot feed Kafka: ${error.message}`)),
  200,
)

const manifest = join(folder, 'job.yaml')
writeFileSync(
  manifest,
  readFileSync('examples/word-count/job.yaml', 'utf8').replace('my-cluster-kafka-bootstrap:9092', kafka.servers),
)
console.error(`Kafka is at ${kafka.servers}. Running examples/word-count/job.yaml; Ctrl-C stops everything.`)
const job = spawn(process.execPath, ['bin/millrace.js', 'run', manifest, '--state-dir', folder], { stdio: 'inherit' })
onSignal = (signal) => job.kill(signal)
const [status] = (await once(job, 'exit')) as [number | null]

clearInterval(feeder)
await client.close()
await kafka.stop()
process.exit(status ?? 1)
