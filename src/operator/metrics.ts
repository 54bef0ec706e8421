import { Counter, Gauge, Histogram } from 'prom-client'
import { createRegistry, metricsPage } from '../common/metrics.ts'
import type { LiveJob } from '../kubernetes/resources.ts'
import { PHASES } from '../spec/status.ts'

interface Readings {
  isLeader(): boolean
  queueDepth(): number
  upgradesWaiting(): number
  jobs(): Iterable<LiveJob>
}

const PREFIX = 'millrace_operator_'
/** Prometheus gives each series the `namespace` and `job` of its target, and would rename labels of those names. */
const JOB_LABELS = ['job_namespace', 'job_name']

const phaseOf = ({ status }: LiveJob) => status?.phase ?? 'Pending'

/** Each job has two series, which go when it does. No label holds free text, such as a reason that job code could choose. */
export function createMetrics(readings: Readings) {
  const register = createRegistry()
  const named = (name: string, help: string) => ({ name: PREFIX + name, help, registers: [register] })
  const gauge = (name: string, help: string, read: () => number) =>
    new Gauge({
      ...named(name, help),
      collect() {
        this.set(read())
      },
    })
  gauge('leader', '1 on the replica that reconciles.', () => Number(readings.isLeader()))
  gauge('queue_depth', 'Jobs that wait for a pass.', () => (readings.isLeader() ? readings.queueDepth() : 0))
  gauge('upgrades_waiting', "Jobs that still run an earlier operator's pods.", () => readings.upgradesWaiting())
  new Gauge({
    ...named('jobs', 'Jobs by phase.'),
    labelNames: ['phase'],
    collect() {
      const byPhase = Map.groupBy(readings.jobs(), phaseOf)
      for (const phase of PHASES) this.set({ phase }, byPhase.get(phase)?.length ?? 0)
    },
  })
  new Gauge({
    ...named('job_phase', "1 for each job's present phase."),
    labelNames: [...JOB_LABELS, 'phase'],
    collect() {
      this.reset()
      for (const job of readings.jobs()) this.labels(job.metadata.namespace, job.metadata.name, phaseOf(job)).set(1)
    },
  })
  new Gauge({
    ...named(
      'job_driver_failures',
      "Failures of a job's driver since its spec changed, or it last ran for ten minutes.",
    ),
    labelNames: JOB_LABELS,
    collect() {
      this.reset()
      for (const { metadata, status } of readings.jobs())
        this.labels(metadata.namespace, metadata.name).set(status?.restarts?.count ?? 0)
    },
  })
  return {
    passes: new Histogram({
      ...named('reconcile_duration_seconds', 'Passes over a job, by result.'),
      labelNames: ['result'],
      buckets: [0.005, 0.025, 0.1, 0.5, 2.5, 10],
    }),
    requests: new Counter({
      ...named('api_requests_total', 'Answers from the API server.'),
      labelNames: ['method', 'code'],
    }),
    page: () => metricsPage(register),
  }
}
