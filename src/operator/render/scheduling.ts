import { hashOf } from '../../common/hash.ts'
import { type LocationStrategy, topologyOf } from '../../spec/location.ts'
import { brokerSelector } from '../inputs/broker-presets.ts'
import { HOST_LABEL, selectorOf, ZONE_LABEL } from '../names.ts'
import type { StoredJob } from './metadata.ts'

const MAX_PREFERRED_NODES = 100
/** The scheduler scores a skew of 1 as high as a preference. This spreads executors only among the preferred nodes. */
const GENTLE_SKEW = 3

const distinct = <Item>(items: Item[]) => [...new Map(items.map((item) => [hashOf(item), item])).values()]
const unlessEmpty = <Item>(items: Item[]) => (items.length > 0 ? items : undefined)

/** Where the scheduler should put executors, by the sources' location strategies. */
export function executorScheduling({ metadata, spec }: StoredJob) {
  const strategies = spec.sources.flatMap(({ locationStrategy }) => locationStrategy ?? [])
  const brokerTerms = (isRequired: boolean) =>
    distinct(
      strategies.flatMap((strategy) =>
        strategy.brokers && Boolean(strategy.required) === isRequired
          ? {
              labelSelector: brokerSelector(strategy.brokers),
              namespaces: [strategy.brokers.namespace ?? metadata.namespace],
              topologyKey: topologyOf(strategy) === 'Node' ? HOST_LABEL : ZONE_LABEL,
            }
          : [],
      ),
    )
  const [required, preferred, nodes] = [brokerTerms(true), brokerTerms(false), nodeTerms(strategies)]
  const podAffinity = {
    requiredDuringSchedulingIgnoredDuringExecution: unlessEmpty(required),
    preferredDuringSchedulingIgnoredDuringExecution: unlessEmpty(
      preferred.map((podAffinityTerm) => ({ weight: 100, podAffinityTerm })),
    ),
  }
  const nodeAffinity = {
    preferredDuringSchedulingIgnoredDuringExecution: nodes.map((preference) => ({ weight: 100, preference })),
  }
  const affinity = {
    ...(required.length + preferred.length > 0 && { podAffinity }),
    ...(nodes.length > 0 && { nodeAffinity }),
  }
  const spreadOver = (topologyKey: string) => ({
    topologyKey,
    maxSkew: preferred.length + nodes.length > 0 ? GENTLE_SKEW : 1,
    whenUnsatisfiable: 'ScheduleAnyway',
    labelSelector: { matchLabels: selectorOf(metadata.name, 'executor') },
  })
  // A node without a label that any constraint names is not scored at all, so zones are named only where they matter.
  const isByZone = strategies.some((strategy) => strategy.type === 'PreferBrokers' && topologyOf(strategy) === 'Zone')
  return {
    affinity: Object.keys(affinity).length > 0 ? affinity : undefined,
    topologySpreadConstraints: [HOST_LABEL, ...(isByZone ? [ZONE_LABEL] : [])].map(spreadOver),
  }
}

function nodeTerms(strategies: LocationStrategy[]) {
  const nodes = new Set(strategies.flatMap(({ partitions = [] }) => partitions.map(({ node }) => node)))
  const zones = [...new Set(strategies.flatMap(({ rackZones = {} }) => Object.values(rackZones)))].sort()
  // A test of a field takes one value only.
  const byName = (node: string) => ({ matchFields: [{ key: 'metadata.name', operator: 'In', values: [node] }] })
  return [
    ...[...nodes].sort().slice(0, MAX_PREFERRED_NODES).map(byName),
    ...(zones.length > 0 ? [{ matchExpressions: [{ key: ZONE_LABEL, operator: 'In', values: zones }] }] : []),
  ]
}
