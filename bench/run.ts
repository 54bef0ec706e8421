// `npm run bench [-- RECORDS]`: word count on Millrace and on Spark Streaming, in turns. Linux only.
import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { startJavaKafka } from '../test/support/kafka/java.ts'
import { measure } from './millrace.ts'

const WORDS_PER_LINE = 12
const ROUNDS = 3
const records = Number(process.argv[2] ?? 12_000_000)

const peer = async (...args) => (await promisify(execFile)('bench/peers/run', args, { maxBuffer: 2 ** 26 })).stdout

async function runMillrace(servers) {
  let words = 0
  const job = { servers, module: 'word-count.ts', source: { name: 'lines', subscribe: ['lines'] } }
  const used = await measure(job, (line) => (words += Number(line)) >= records * WORDS_PER_LINE)
  if (words !== records * WORDS_PER_LINE) throw new Error(`Counted ${words} words in ${records} lines.`)
  const memory = `driver ${used.driverMiB}, executors ${used.executorMiB.join(' and ')}`
  return { system: 'Millrace', recordsPerCpuSecond: Math.round(records / used.cpuSeconds), peakMiB: memory }
}

async function runSpark(servers) {
  const { recordsPerCpuSecond, peakRssMiB } = JSON.parse(
    (await peer('spark', servers, 'wordcount', String(records))).trim().split('\n').at(-1),
  )
  return { system: 'Spark Streaming', recordsPerCpuSecond, peakMiB: String(peakRssMiB) }
}

const kafka = await startJavaKafka({ javaOptions: ['-Xmx1g'] })
try {
  console.error(`Loading ${records} records...`)
  await peer('load', kafka.servers, String(records))
  const results = []
  for (let round = 1; round <= ROUNDS; round++) {
    console.error(`Round ${round} of ${ROUNDS}...`)
    results.push(await runMillrace(kafka.servers), await runSpark(kafka.servers))
  }
  console.table(results)
} finally {
  await kafka.stop()
}
