import { collectDefaultMetrics, Registry } from 'prom-client'
import type { Page } from './http.ts'

/** The registry starts with the usual metrics of a process: its CPU time, memory and descriptors. */
export function createRegistry(): Registry {
  const register = new Registry()
  collectDefaultMetrics({ register, eventLoopMonitoringPrecision: 60_000 })
  for (const { name } of register.getMetricsAsArray())
    if (!/^(process_|nodejs_heap_size_)/.test(name)) register.removeSingleMetric(name)
  return register
}

export async function metricsPage(registry: Registry): Promise<Page> {
  return { type: registry.contentType, body: await registry.metrics() }
}
