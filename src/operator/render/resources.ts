import { parseQuantity } from '../../common/quantity.ts'
import type { JobSpec } from '../../spec/schema.ts'
import type { Role } from '../names.ts'

type Quantities = Record<string, string | number>

export interface Resources {
  requests?: Quantities
  limits?: Quantities
}

/** What the driver needs outside its heap. */
const DRIVER_BASE_MIB = 64
const MIN_HEAP_MIB = 48

/** A resource with a limit gets no default request, which might exceed it; Kubernetes then requests the limit. */
export function withDefaults(spec: JobSpec, role: Role, given: Resources = {}): Resources {
  const { requests = {}, limits = {} } = given
  const cores = spec.executors?.cores ?? 1
  const defaults =
    role === 'driver'
      ? { cpu: spec.driver?.cores ?? '100m', memory: '192Mi' }
      : { cpu: `${250 * cores}m`, memory: `${128 + 128 * cores}Mi` }
  const unlimited = Object.entries(defaults).filter(([resource]) => limits[resource] === undefined)
  return { ...given, requests: asText({ ...Object.fromEntries(unlimited), ...requests }), limits: asText(limits) }
}

/** Executors size their threads' heaps themselves, which this flag would override. */
export function driverHeapFlag({ limits }: Resources): string | undefined {
  const bytes = parseQuantity(limits?.memory)
  if (!bytes) return undefined
  return `--max-old-space-size=${Math.max(Math.floor((bytes / 2 ** 20 - DRIVER_BASE_MIB) * 0.75), MIN_HEAP_MIB)}`
}

function asText(quantities: Quantities): Record<string, string> | undefined {
  const entries = Object.entries(quantities).map(([resource, amount]) => [resource, String(amount)] as const)
  return entries.length === 0 ? undefined : Object.fromEntries(entries)
}
