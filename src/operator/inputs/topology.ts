import { isRetriable, messageOf } from '../../common/errors.ts'
import type { KubeClient } from '../../kubernetes/client.ts'
import { isApiError } from '../../kubernetes/errors.ts'
import { type LivePod, NODES, PODS } from '../../kubernetes/resources.ts'
import { type BrokerPods, formatSelector } from '../../spec/location.ts'
import type { BrokerPod, Topology } from '../../spec/topology.ts'
import { ZONE_LABEL } from '../names.ts'
import type { StoredJob } from '../render/metadata.ts'
import type { JobPod } from '../status/pods.ts'
import type { Cause } from '../status/verdict.ts'
import { brokerIdOf, brokerSelector } from './broker-presets.ts'
import { Recent } from './recent.ts'

/** Broker pods seldom move, and a stale map costs only locality. */
export const TOPOLOGY_REFRESH_MS = 15_000
const MAX_BROKERS = 200
const MAX_SELECTORS = 1000
const ZONE_REFRESH_MS = 60_000

type Placed = BrokerPod & { zone?: string }

export interface FoundTopology {
  topology: Topology
  warning?: Cause
}

/** Finds out where a job's brokers and executors run. A preference never stops a job, so it throws nothing. */
export class TopologyFinder {
  readonly #client: KubeClient
  readonly #pods = new Recent<Placed[]>(TOPOLOGY_REFRESH_MS - 1000, MAX_SELECTORS)
  /** The last answer stands in when a list fails, so that a brief fault does not move partitions away and back. */
  readonly #lastFound = new Map<string, Placed[]>()
  readonly #zones = new Recent<string | undefined>(ZONE_REFRESH_MS, 10_000)

  constructor(client: KubeClient) {
    this.#client = client
  }

  /** Undefined for a job that does not prefer its brokers. */
  async find({ metadata, spec }: StoredJob, pods: JobPod[]): Promise<FoundTopology | undefined> {
    const preferring = spec.sources.filter(({ locationStrategy }) => locationStrategy?.type === 'PreferBrokers')
    if (preferring.length === 0) return undefined
    const nodes = new Map(pods.flatMap(({ role, node, zone }) => (role === 'executor' && node ? [[node, zone]] : [])))
    const sources: Topology['sources'] = []
    let warning: Cause | undefined
    for (const { name, locationStrategy } of preferring) {
      const wanted = locationStrategy?.brokers
      if (wanted === undefined) continue
      const { found, problem } = await this.#brokers(wanted, wanted.namespace ?? metadata.namespace)
      if (problem) warning = { reason: 'BrokersNotLocated', message: `Source ${name}: ${problem}` }
      for (const { node, zone } of found) nodes.set(node, zone ?? nodes.get(node))
      sources.push({
        name,
        brokers: found.map(({ zone: _zone, ...pod }) => ({ ...pod, id: brokerIdOf(wanted, pod.name) })),
      })
    }
    const zones = await Promise.all(
      [...nodes.keys()].sort().map(async (node) => [node, nodes.get(node) ?? (await this.#zoneOf(node))] as const),
    )
    const known = zones.flatMap(([node, zone]): Topology['zones'] => (zone ? [[node, zone]] : []))
    return { topology: { version: 1, zones: known, sources }, warning }
  }

  async #brokers(wanted: BrokerPods, namespace: string): Promise<{ found: Placed[]; problem?: string }> {
    const labelSelector = formatSelector(brokerSelector(wanted))
    const list = async () =>
      (await this.#client.list<LivePod>(PODS, namespace, { labelSelector, limit: MAX_BROKERS })).flatMap(toPlaced)
    const key = `${namespace}/${labelSelector}`
    try {
      const found = await this.#pods.get(key, list)
      if (this.#lastFound.size > MAX_SELECTORS) this.#lastFound.clear()
      this.#lastFound.set(key, found)
      return { found, problem: found.length > 0 ? undefined : `no pod in ${namespace} matches ${labelSelector}.` }
    } catch (error) {
      if (isRetriable(error) && this.#lastFound.has(key)) return { found: this.#lastFound.get(key)! }
      const advice = `the operator may not list the pods of ${namespace}. Add it to the chart's brokerNamespaces.`
      return { found: [], problem: isApiError(error, 'ApiForbidden') ? advice : messageOf(error) }
    }
  }

  /** For clusters that do not copy the zone onto pods. An operator with Roles alone cannot read nodes. */
  #zoneOf(name: string): Promise<string | undefined> {
    const ask = async () => (await this.#client.get(NODES, { namespace: '', name }))?.metadata.labels?.[ZONE_LABEL]
    return this.#zones.get(name, ask).catch(() => undefined)
  }
}

function toPlaced({ metadata: { name, labels }, spec: { nodeName: node }, status }: LivePod): Placed[] {
  return node ? [{ name, ip: status?.podIP, node, nodeIp: status?.hostIP, zone: labels?.[ZONE_LABEL] }] : []
}
