import { Counter, Gauge, Histogram } from 'prom-client'
import { createRegistry, metricsPage } from '../common/metrics.ts'
import type { LiveJob } from '../kubernetes/resources.ts'
import { PHASES } from '../spec/status.ts'

export interface Readings {
  isLeader(): boolean
  queueDepth(): number
  upgradesWaiting(): number
  jobs(): Iterable<LiveJob>
}

const PREFIX = 'millrace_operator_'

/** No label names a job, so the number of series is fixed. */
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
      const byPhase = Map.groupBy(readings.jobs(), ({ status }) => status?.phase ?? 'Pending')
      for (const phase of PHASES) this.set({ phase }, byPhase.get(phase)?.length ?? 0)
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
