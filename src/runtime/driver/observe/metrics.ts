import { Counter, Gauge, Histogram } from 'prom-client'
import type { Page } from '../../../common/http.ts'
import { createRegistry, metricsPage } from '../../../common/metrics.ts'
import { stepName } from '../../../dashboard/format.ts'
import type { BatchDetail, PartitionRow, Snapshot } from '../../../dashboard/model.ts'
import type { JobProgress } from '../../../spec/status.ts'

/** What is read when the metrics are asked for. */
export interface Reading {
  progress: JobProgress
  snapshot: Snapshot
  partitions: PartitionRow[]
  badRecords: { skipped: number; deadLettered: number }
}

const MAX_TOPICS = 100
const MAX_SHARES = 20
const BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300]
const LEVELS = ['well', 'degraded', 'behind', 'stuck', 'neutral']

type Samples = number | undefined | [labels: string[], value: number][]

/** Name, help, labels, and how to read it. A name that ends in `_total` is a counter. */
const READ: [string, string, string[], (reading: Reading) => Samples][] = [
  ['records_total', 'Records read in committed batches.', [], ({ progress }) => progress.records],
  ['batches_total', 'Committed batches.', [], ({ progress }) => progress.batches],
  ['skipped_records_total', 'Bad records left out by onRecordError: Skip.', [], ({ badRecords }) => badRecords.skipped],
  [
    'dead_lettered_records_total',
    'Bad records written to the dead-letter topic.',
    [],
    ({ badRecords }) => badRecords.deadLettered,
  ],
  [
    'lost_offsets_total',
    'Offsets passed over by onDataLoss: Skip since the checkpoint was made.',
    [],
    ({ progress }) => progress.lost?.offsets ?? 0,
  ],
  [
    'lag_records',
    'Offsets that are readable and not yet processed.',
    ['source', 'topic'],
    ({ partitions }) => lagByTopic(partitions),
  ],
  [
    'arrival_rate',
    'Offsets a second that are written to the partitions.',
    [],
    ({ snapshot }) => snapshot.figures.arrivalRate,
  ],
  [
    'catch_up_seconds',
    'While the job is behind and gaining, the time that it needs.',
    [],
    ({ snapshot }) => snapshot.verdict.catchUpSeconds,
  ],
  [
    'time_ratio',
    "The share of the batches' time that an operator or a wait takes.",
    ['part'],
    ({ snapshot }) => sharesOf(snapshot),
  ],
  [
    'watermark_timestamp_seconds',
    'The watermark of each operator on event time.',
    ['operator'],
    ({ snapshot }) =>
      snapshot.watermarks.flatMap(({ operator, watermark }): [string[], number][] =>
        watermark === undefined ? [] : [[[operator], watermark / 1000]],
      ),
  ],
  [
    'late_items',
    'Items that came behind the watermark, since the checkpoint was made.',
    ['operator'],
    ({ snapshot }) => snapshot.watermarks.map(({ operator, late }) => [[operator], late]),
  ],
  ['partitions', 'Partitions that the job reads.', [], ({ partitions }) => partitions.length],
  [
    'local_partitions_ratio',
    'Share of the partitions with a preference that are read there.',
    [],
    ({ progress }) => progress.localPercent && progress.localPercent / 100,
  ],
  ['executors', 'Executors connected to the driver.', [], ({ progress }) => progress.executors],
  [
    'batch_interval_seconds',
    'spec.batchInterval.',
    [],
    ({ snapshot: { job } }) => job.batchIntervalMs && job.batchIntervalMs / 1000,
  ],
  [
    'verdict',
    "1 for the dashboard's present verdict.",
    ['level'],
    ({ snapshot }) => LEVELS.map((level) => [[level], Number(level === snapshot.verdict.level)]),
  ],
  [
    'state_entries',
    'Entries of each stateful operator.',
    ['operator'],
    ({ snapshot }) => snapshot.state.operators.map(({ name, keys }) => [[name], keys]),
  ],
  [
    'state_bytes',
    'What the state of each operator would take in memory.',
    ['operator'],
    ({ snapshot }) => snapshot.state.operators.map(({ name, bytes = 0 }) => [[name], bytes]),
  ],
  ['state_log_bytes', 'Size of the state log.', [], ({ snapshot }) => snapshot.state.logBytes],
  [
    'state_memory_ratio',
    "The fullest core's state, as a share of its memory budget. Above 1, the rest is on disk.",
    [],
    ({ snapshot: { state } }) => state.fullestCore && state.fullestCore.bytes / state.fullestCore.maxBytes,
  ],
  [
    'state_disk_ratio',
    "The fullest core's state on disk, as a share of the room that it has there.",
    [],
    ({ snapshot }) => snapshot.state.fullestCore?.diskShare,
  ],
  [
    'accumulator_value',
    "The job's own counters, as committed.",
    ['name'],
    ({ snapshot }) => snapshot.counters.map(([name, total]) => [[name], total]),
  ],
]

/** A driver's Prometheus metrics. No label names a partition, an executor or a batch. */
export class Metrics {
  readonly #registry = createRegistry()
  readonly #named = (name: string, help: string) => ({ name: `millrace_${name}`, help, registers: [this.#registry] })
  readonly #duration = new Histogram({
    ...this.#named('batch_duration_seconds', 'Processing time of batches.'),
    buckets: BUCKETS,
  })
  readonly #delay = new Histogram({
    ...this.#named('scheduling_delay_seconds', "From a batch's time to its start."),
    buckets: BUCKETS,
  })
  readonly #retries = new Counter(this.#named('batch_retries_total', 'Attempts at a batch after its first.'))
  readonly #read = READ.map(([name, help, labelNames, read]) => {
    const options = { ...this.#named(name, help), labelNames }
    return { metric: name.endsWith('_total') ? new Counter(options) : new Gauge(options), read }
  })

  noteBatch({ processingMs, schedulingDelayMs }: BatchDetail): void {
    this.#duration.observe(processingMs / 1000)
    this.#delay.observe(schedulingDelayMs / 1000)
  }

  noteRetry(): void {
    this.#retries.inc()
  }

  page(reading: Reading): Promise<Page> {
    for (const { metric, read } of this.#read) {
      const samples = read(reading)
      metric.reset()
      if (samples === undefined) metric.remove()
      else if (typeof samples === 'number') metric.inc(samples)
      else for (const [labels, value] of samples) metric.labels(...labels).inc(value)
    }
    return metricsPage(this.#registry)
  }
}

/** Topics past the first hundred are summed under an empty name. One with a partition that does not answer has no value. */
function lagByTopic(partitions: PartitionRow[]): [string[], number][] {
  const named = new Set([...new Set(partitions.map(({ topic }) => topic))].slice(0, MAX_TOPICS))
  const groups = Map.groupBy(partitions, ({ source, topic }) => `${source}/${named.has(topic) ? topic : ''}`)
  return [...groups]
    .filter(([, rows]) => rows.every(({ lag }) => lag !== undefined))
    .map(([key, rows]) => [key.split('/'), rows.reduce((total, { lag }) => total + lag!, 0)])
}

/** The largest shares of the time. Steps with one name, such as those of a union, are summed in the metric. */
function sharesOf({ graph, waits }: Snapshot): [string[], number][] {
  const steps = graph.flatMap(({ steps: own }) =>
    own.map((step) => [[stepName(step), step.place].join(' ').trim(), step.share ?? 0] as const),
  )
  return [...steps, ...Object.entries(waits)]
    .filter(([, share]) => share > 0)
    .sort((a, b) => b[1] - a[1])
    .slice(0, MAX_SHARES)
    .map(([part, share]) => [[part], share])
}
