import { deepStrictEqual } from 'node:assert'
import type { Bench, Figures, Workload } from './bench.ts'
import { BenchJob } from './millrace.ts'
import { askTool, PEERS, type Run, startPeer } from './peers.ts'

export const WORKLOADS: Record<string, { workload: Workload; input: string }> = {
  wordcount: { workload: 'wordcount', input: 'lines' },
  ads: { workload: 'ads', input: 'ads' },
  'ads-lz4': { workload: 'ads', input: 'ads-lz4' },
  relay: { workload: 'relay', input: 'ads' },
}

interface Variant {
  plain: boolean
  replicas: number
  isSecure?: boolean
}

/** What bench/jobs/workloads.ts prints after each batch. */
export interface Progress {
  done: number
  totals?: Record<string, number>
}

const MILLRACES: Record<string, Variant> = {
  Millrace: { plain: false, replicas: 2 },
  'Millrace, plain code': { plain: true, replicas: 2 },
  'Millrace, TLS': { plain: false, replicas: 2, isSecure: true },
  'Millrace, one executor': { plain: false, replicas: 1 },
}

/** These shuffle every word, and would take many minutes over the whole input. */
const WORDCOUNT_SHARES: Record<string, number> = { Flink: 1 / 3, 'Kafka Streams': 1 / 24 }

export const SYSTEMS = [...Object.keys(MILLRACES), ...Object.keys(PEERS)]

/** Drains the backlog. Rates are taken between 40% and 90% of it. */
export async function throughput(bench: Bench, system: string, name: string): Promise<Figures> {
  const { servers, client, records } = bench
  const run = { ...WORKLOADS[name]!, servers, records, output: await client.createTopic({ partitions: 4 }) }
  try {
    const secure = MILLRACES[system]?.isSecure ? { kafka: bench.overTls } : {}
    if (system in MILLRACES)
      return await onMillrace(run, { ...MILLRACES[system]!, secure }, bench.expected[run.workload])
    const share = (name === 'wordcount' && WORDCOUNT_SHARES[system]) || 1
    await using peer = startPeer(system, { ...run, records: Math.round(records * share) })
    return await peer.json<Figures>()
  } finally {
    await client.admin.deleteTopics({ topics: [run.output] })
  }
}

async function onMillrace(
  { servers, workload, records, input, output }: Run,
  { plain, replicas, secure }: Variant & { secure: object },
  expected: unknown,
) {
  using job = new BenchJob({
    servers,
    module: 'workloads.ts',
    // As for Spark: batches of a tenth of the input, one straight after another.
    source: { name: 'in', subscribe: [input], maxRatePerPartition: Math.ceil(records / 10 / 4) * 100 },
    spec: {
      batchInterval: '10ms',
      backpressure: { enabled: false },
      executors: { replicas },
      ...secure,
      args: { workload, plain, records, output },
    },
  })
  await using run = job.start()
  const reach = async (share: number) => {
    for (;;) {
      const report = await run.json<Progress>()
      if (report.done >= records * share) return { ...report, ...run.usage() }
    }
  }
  const [from, until, end] = [await reach(0.4), await reach(0.9), await reach(1)]
  await run.stop()
  deepStrictEqual(
    workload === 'relay' ? await askTool('Check', servers, output) : end.totals,
    expected,
    'Wrong results.',
  )
  const per = (field: 'cpuSeconds' | 'seconds') => Math.round((until.done - from.done) / (until[field] - from[field]))
  return {
    recordsPerCpuSecond: per('cpuSeconds'),
    recordsPerSecond: per('seconds'),
    peakMiB: end.peakMiB,
    executorPeakMiB: Math.max(...end.each.slice(1).map(({ peakMiB }) => peakMiB)),
  }
}
