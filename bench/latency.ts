import type { Bench, Figures } from './bench.ts'
import { BenchJob } from './millrace.ts'
import { PEERS, startPeer, startTool } from './peers.ts'

export const SYSTEMS = ['Millrace', ...Object.keys(PEERS)]

/** More than a peer will see, so that it keeps running. */
const ENDLESS = 1e10

/** Spark must also work off the batches that queued up while it was cold. */
const WARM_UP_SECONDS: Record<string, number> = { Spark: 30 }

/** Starts a relay beside a stream that is already flowing. */
export async function latency({ servers, client }: Bench, system: string): Promise<Figures> {
  const [input, output] = [await client.createTopic({ partitions: 4 }), await client.createTopic({ partitions: 4 })]
  using job = new BenchJob({
    servers,
    module: 'workloads.ts',
    source: { name: 'in', subscribe: [input] },
    spec: { batchInterval: '10ms', backpressure: { enabled: false }, args: { workload: 'live', plain: true, output } },
  })
  await using probe = startTool('Probe', servers, input, output, WARM_UP_SECONDS[system] ?? 15)
  await probe.json()
  await using run =
    system in PEERS ? startPeer(system, { servers, workload: 'live', records: ENDLESS, input, output }) : job.start()
  // It prints no JSON, so this ends only if it dies.
  const death = run.json<never>()
  death.catch(() => {})
  await Promise.race([probe.json(), death])
  const firstResultMs = Math.round(performance.now() - run.startedAt)
  return { firstResultMs, ...(await Promise.race([probe.json<Figures>(), death])) }
}
