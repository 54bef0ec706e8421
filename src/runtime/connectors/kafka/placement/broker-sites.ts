import type { Broker } from '../../../../kafka/cluster.ts'
import type { BrokerPod } from '../../../../spec/topology.ts'
import type { NodeAddress } from '../../../core/source.ts'

export interface Site {
  node?: string
  zone?: string
}

export interface Surroundings {
  pods: readonly BrokerPod[]
  /** Those of the executors. */
  nodes: readonly NodeAddress[]
  zones: ReadonlyMap<string, string>
  rackZones: ReadonlyMap<string, string>
}

/** Where a broker runs. What it advertises is the best sign; its id only fits a convention for naming pods. */
export function siteOf({ id, host, rack }: Broker, { pods, nodes, zones, rackZones }: Surroundings): Site {
  const [label] = host.split('.')
  const only = (matches: BrokerPod[]) => (matches.length === 1 ? matches[0]!.node : undefined)
  const node =
    only(pods.filter(({ name, ip }) => name === label || ip === host || ip?.replace(/[.:]/g, '-') === label)) ??
    only(pods.filter((pod) => pod.id === id)) ??
    pods.find((pod) => pod.node === host || pod.nodeIp === host)?.node ??
    nodes.find(({ name, ip }) => name === host || ip === host)?.name
  return { node, zone: zones.get(node ?? '') ?? (rack === null ? undefined : (rackZones.get(rack) ?? rack)) }
}
