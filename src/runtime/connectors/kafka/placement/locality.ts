import { MillraceError } from '../../../../common/errors.ts'
import { partitionKey } from '../../../../kafka/partitions.ts'
import type { Topology } from '../../../../spec/topology.ts'
import {
  type Guide,
  type Placement,
  type RangeRead,
  rangeKey,
  type SourcePartition,
  type SourceRange,
  type SourceWorker,
} from '../../../core/source.ts'
import type { KafkaSource } from '../source/discovery.ts'
import { type Site, siteOf } from './broker-sites.ts'

export interface LocalityOptions {
  sources: readonly Pick<KafkaSource, 'settings' | 'cluster'>[]
  /** Undefined until the operator has published it, and in a local run. */
  topology(): Topology | undefined
  onReport(localPercent: number | undefined, problem: MillraceError | undefined): void
}

/** One source's strategy, applied to the cluster as it is now. Places are the names of nodes or of zones. */
interface View {
  /** Undefined for a partition without a preference, and empty where the place is not known. */
  wantedBy(range: SourceRange, servedBy?: number): string | undefined
  placeOf(executor: SourceWorker): string | undefined
  leaderOf?(range: SourceRange): number | undefined
  rackOf?(executor: SourceWorker): string | undefined
  isLost?: boolean
}

/** Applies the sources' location strategies, and measures how well they are met. */
export class Locality implements Placement {
  readonly #options: LocalityOptions
  readonly #fixed = new Map<string, View>()
  #views = new Map<string, View>()
  /** The replica that last served each partition, while its reader and its leader stay the same. */
  #served = new Map<string, { broker: number; leader: number | undefined; executor: SourceWorker }>()
  #verdicts = new Map<string, boolean>()

  constructor(options: LocalityOptions) {
    this.#options = options
    for (const { name, location } of options.sources.map(({ settings }) => settings)) {
      if (location.kind !== 'fixed') continue
      const nodes = new Map(location.partitions.map((entry) => [partitionKey(entry), entry.node]))
      this.#fixed.set(name, { wantedBy: (range) => nodes.get(partitionKey(range)), placeOf: ({ node }) => node?.name })
    }
  }

  /** By the latest metadata, so that partitions follow their leaders. */
  guide(ranges: readonly SourceRange[], executors: readonly SourceWorker[]): Guide {
    const views = (this.#views = new Map(this.#fixed))
    for (const source of this.#options.sources) {
      const view = this.#brokerView(source, executors)
      if (view) views.set(source.settings.name, view)
    }
    const wanting = ranges.filter(({ piece, source }) => piece === 0 && views.has(source))
    const groups = Map.groupBy(wanting, (range) => `${range.source}/${views.get(range.source)!.wantedBy(range) ?? ''}`)
    const preferences = Array.from(groups.values(), (group) => {
      const view = views.get(group[0]!.source)!
      const place = view.wantedBy(group[0]!)
      const near = place ? executors.filter((executor) => view.placeOf(executor) === place) : []
      return { executors: near.map(({ id }) => id), keys: group.map(rangeKey) }
    })
    return { preferences, rackOf: (source, executor) => views.get(source)?.rackOf?.(executor) }
  }

  isLocal(partition: SourcePartition): boolean | undefined {
    return this.#verdicts.get(rangeKey(partition))
  }

  leaderOf(partition: SourcePartition): number | undefined {
    const leader = this.#options.sources
      .find(({ settings }) => settings.name === partition.source)
      ?.cluster.leaderOf(partition)
    return leader instanceof MillraceError ? undefined : leader?.broker
  }

  measure(
    ranges: readonly SourceRange[],
    executorOf: (range: SourceRange) => SourceWorker,
    reads: ReadonlyMap<SourceRange, RangeRead>,
  ): void {
    if (this.#views.size === 0 || !ranges.some((range) => executorOf(range).node)) return
    const before = this.#served
    this.#served = new Map()
    const entries = ranges.flatMap((range): [string, boolean][] => {
      const view = this.#views.get(range.source)
      if (view === undefined || range.piece > 0) return []
      const executor = executorOf(range)
      const leader = view.leaderOf?.(range)
      const known = before.get(rangeKey(range))
      const stillHolds = known?.executor === executor && known.leader === leader
      const broker = reads.get(range)?.broker ?? (stillHolds ? known.broker : undefined)
      if (broker !== undefined) this.#served.set(rangeKey(range), { broker, leader, executor })
      const place = view.wantedBy(range, broker)
      return place === undefined ? [] : [[rangeKey(range), place === view.placeOf(executor)]]
    })
    this.#verdicts = new Map(entries)
    const verdicts = [...this.#verdicts.values()]
    const lost = [...this.#views].find(([, view]) => view.isLost)?.[0]
    this.#options.onReport(
      verdicts.length === 0 ? undefined : Math.floor((100 * verdicts.filter(Boolean).length) / verdicts.length),
      lost === undefined ? undefined : brokersNotFound(lost),
    )
  }

  #brokerView({ settings, cluster }: LocalityOptions['sources'][number], executors: readonly SourceWorker[]) {
    const { name, location } = settings
    const topology = location.kind === 'brokers' ? this.#options.topology() : undefined
    if (location.kind !== 'brokers' || topology === undefined) return undefined
    const zones = new Map(topology.zones)
    const surroundings = {
      pods: topology.sources.find((source) => source.name === name)?.brokers ?? [],
      nodes: executors.flatMap(({ node }) => node ?? []),
      zones,
      rackZones: new Map(location.rackZones),
    }
    const sites = new Map(Array.from(cluster.brokers, ([id, broker]) => [id, siteOf(broker, surroundings)]))
    const isByZone = location.topology === 'Zone'
    const placeIn = (site: Site | undefined) => (isByZone ? site?.zone : site?.node)
    const placeOf = ({ node }: SourceWorker) => placeIn(node && { node: node.name, zone: zones.get(node.name) })
    const leaderOf = (range: SourceRange) => this.leaderOf(range)
    const racks = new Map(Array.from(cluster.brokers, ([id, { rack }]) => [placeIn(sites.get(id)) ?? '', rack]))
    return {
      placeOf,
      leaderOf,
      wantedBy: (range, servedBy = leaderOf(range)) => placeIn(sites.get(servedBy ?? -1)) ?? '',
      rackOf: (executor) => (isByZone && placeOf(executor) && racks.get(placeOf(executor)!)) || undefined,
      isLost: sites.size > 0 && !sites.values().some(placeIn),
    } satisfies View
  }
}

function brokersNotFound(source: string): MillraceError {
  const message = `Source ${source} prefers its brokers, but none matches a pod, a node or a zone. Check locationStrategy.brokers, or set broker.rack on them.`
  return new MillraceError('BrokersNotLocated', message)
}
