import { setTimeout as sleep } from 'node:timers/promises'
import type { Bench } from './bench.ts'
import { BenchJob } from './millrace.ts'
import { childrenOf, type Running } from './processes.ts'

const SETTLE_MS = 10_000
const IDLE_MS = 20_000

async function echoJob({ servers, client }: Bench, batchInterval: string) {
  const topic = await client.createTopic({ partitions: 4 })
  const job = new BenchJob({
    servers,
    module: 'echo.ts',
    source: { name: 'in', subscribe: [topic] },
    spec: { batchInterval },
  })
  const echo = async (run: Running, text: string) => {
    await client.send(topic, [text])
    while ((await run.line()) !== text);
  }
  return Object.assign(job, { echo })
}

/** From SIGKILL until a record sent after it has come through. A killed driver takes its executors along, and is started at once. */
export async function recovery(bench: Bench) {
  using job = await echoJob(bench, '100ms')
  await using first = job.start()
  await job.echo(first, 'started')
  let killedAt = performance.now()
  process.kill(childrenOf(first.child.pid!)[0]!, 'SIGKILL')
  await job.echo(first, 'after an executor')
  const executorMs = Math.round(performance.now() - killedAt)
  killedAt = performance.now()
  await first.stop('SIGKILL')
  await using second = job.start()
  await job.echo(second, 'after the driver')
  return { executorMs, driverMs: Math.round(performance.now() - killedAt) }
}

export async function idle(bench: Bench) {
  using job = await echoJob(bench, '1s')
  await using run = job.start()
  await job.echo(run, 'started')
  await sleep(SETTLE_MS)
  const before = run.usage()
  await sleep(IDLE_MS)
  const { cpuSeconds, seconds, nowMiB } = run.usage()
  return {
    percentOfCore: Number((((cpuSeconds - before.cpuSeconds) / (seconds - before.seconds)) * 100).toFixed(2)),
    nowMiB,
  }
}
