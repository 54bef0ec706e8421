// The part of `npm run bench:state` that asks whether closing one session costs more when many others are open.
import type { Client } from '../dev/kafka/client.ts'
import { BenchJob, median } from './millrace.ts'

/** What bench/jobs/sessions.ts prints after each batch that has records. */
interface Report {
  records: number
  /** The sessions that have closed since the start. */
  closed: number
  ms: number
}

const FIRST_TIME = 1_700_000_000_000
/** Longer than the span of the sessions' starts, so that none closes while they are opened. */
const GAP_MS = 3_600_000
const WARM_UP = 30
const SAMPLES = 50
const CHUNK = 10_000

/** Opens sessions a millisecond apart, and then times batches of one record that each close the oldest and open one. */
export async function measureSessions(servers: string, client: Client, open: number) {
  const topic = await client.createTopic()
  const eventAt = (ms: number) => ({ key: `user-${ms}`, value: String(FIRST_TIME + ms) })
  for (let from = 0; from < open; from += CHUNK)
    await client.send(
      topic,
      Array.from({ length: Math.min(CHUNK, open - from) }, (_, index) => eventAt(from + index)),
    )
  using job = new BenchJob({
    servers,
    module: 'sessions.ts',
    source: { name: 'in', subscribe: [topic], maxRatePerPartition: 1_000_000 },
    spec: { batchInterval: '100ms', backpressure: { enabled: false }, args: { gapMs: GAP_MS } },
  })
  await using run = job.start()
  for (let done = 0; done < open; ) done += (await run.json<Report>()).records

  const closeSessions = async (from: number, count: number) => {
    const times: number[] = []
    for (let oldest = from; oldest < from + count; oldest++) {
      await client.send(topic, [eventAt(oldest + GAP_MS)])
      const report = await run.json<Report>()
      if (report.records !== 1 || report.closed !== oldest + 1)
        throw new Error(`Wrong batch: ${JSON.stringify(report)}`)
      times.push(report.ms)
    }
    return times
  }
  await closeSessions(0, WARM_UP)
  const before = run.usage()
  const times = await closeSessions(WARM_UP, SAMPLES)
  const { cpuSeconds, each } = run.usage()
  return {
    openSessions: open,
    batchMs: Math.round(median(times)),
    slowestBatchMs: Math.round(Math.max(...times)),
    cpuMsPerBatch: Math.round(((cpuSeconds - before.cpuSeconds) / SAMPLES) * 1000),
    executorMiB: Math.max(...each.slice(1).map(({ peakMiB }) => peakMiB)),
  }
}
