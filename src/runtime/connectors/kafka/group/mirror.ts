import type { OffsetRange } from '../../../../api/record.ts'
import { MillraceError } from '../../../../common/errors.ts'
import { settlesWithin } from '../../../../common/time.ts'
import type { PartitionOffset } from '../../../../kafka/groups/offsets.ts'
import { describePartition, partitionKey, type TopicPartition } from '../../../../kafka/partitions.ts'
import type { Connection } from '../../../connections/find.ts'
import { groupEnsemble, openEnsemble } from '../../../connections/kafka-zookeeper.ts'
import { ZooKeeper } from '../../../connections/zookeeper.ts'
import type { Committed } from '../../../core/plan.ts'
import type { KafkaSource } from '../source/discovery.ts'
import { GroupKeeper } from './group-keeper.ts'
import { ZooKeeperMirror } from './zookeeper-mirror.ts'

interface MirrorOptions {
  sources: readonly KafkaSource[]
  jobId: string
  /** Only what `commitAsync` names is written. */
  isManual: boolean
  /** This ZooKeeper gets a copy of the offsets that the groups get. */
  zooKeeper: Connection<'zooKeeper'> | undefined
  confirm(): Promise<void>
  onProblem(problem: MillraceError | undefined): void
}

/** Covers a first join, which brokers delay by 3 s. */
const LEAVE_MS = 5000

const keyOf = (source: string, partition: TopicPartition) => `${source}/${partitionKey(partition)}`

/** Copies committed offsets to the sources' consumer groups, apart from the batches. Its failures never reach them. */
export class OffsetMirror {
  readonly #options: MirrorOptions
  readonly #groups: { names: string[]; keeper: GroupKeeper | ZooKeeperMirror }[]
  /** What `commitAsync` has named, and the part of it that the checkpoint has reached. */
  readonly #requested = new Map<string, number>()
  readonly #granted = new Map<string, number>()
  /** For each source with a write-ahead log, the offsets that the log reaches. They are empty until it has been read. */
  readonly #logged = new Map<string, readonly PartitionOffset[]>()
  #stored: Committed | undefined

  constructor(options: MirrorOptions) {
    this.#options = options
    for (const { settings } of options.sources) if (settings.receiver?.hasLog) this.#logged.set(settings.name, [])
    const byGroup = Map.groupBy(options.sources, ({ settings }) =>
      JSON.stringify([
        settings.groupId,
        settings.kafka['bootstrap.servers'],
        settings.kafka['zookeeper.connect'],
        settings.kafka['offsets.storage'],
      ]),
    )
    this.#groups = Array.from(byGroup.values(), (sources, index) => {
      const source = sources[0]!
      const instanceId = source.settings.kafka['group.instance.id'] ?? `millrace-${options.jobId}-${index}`
      const onChange = () => options.onProblem(this.#groups.find(({ keeper }) => keeper.problem)?.keeper.problem)
      const common = { confirm: () => options.confirm(), onChange }
      const { groupId, kafka } = source.settings
      const inZooKeeper = (zooKeeper: ZooKeeper) => new ZooKeeperMirror({ ...common, zooKeeper, groupId })
      const ensemble = groupEnsemble(kafka)
      const own = ensemble ? inZooKeeper(openEnsemble(ensemble)) : new GroupKeeper({ ...common, source, instanceId })
      const copies = options.zooKeeper ? [inZooKeeper(new ZooKeeper(options.zooKeeper))] : []
      const names = sources.map(({ settings }) => settings.name)
      return [own, ...copies].map((keeper) => ({ names, keeper }))
    }).flat()
  }

  /** Call it only with a position that the checkpoint store holds. */
  update(position: Committed): void {
    this.#stored = position
    for (const { names, keeper } of this.#groups) {
      const held = position.sources.filter(({ name }) => names.includes(name))
      const partitions = held.flatMap((source) => source.partitions)
      const offsets = held.flatMap(
        ({ name, partitions }) =>
          this.#logged.get(name) ?? partitions.flatMap((stored) => this.#offsetFor(name, stored)),
      )
      keeper.update(distinct(partitions), distinct(offsets))
    }
  }

  /** Call it only with offsets that the source's write-ahead log holds. */
  followLog(source: string, offsets: readonly PartitionOffset[]): void {
    this.#logged.set(source, offsets)
    if (this.#stored) this.update(this.#stored)
  }

  /** `batch.commitAsync`. A range counts once its batch is committed, and never moves an offset back. */
  request(ranges: readonly OffsetRange[], ofBatch: readonly OffsetRange[]): void {
    const reached = new Map(ofBatch.map((range) => [keyOf(range.source, range), range.untilOffset]))
    for (const range of ranges) {
      const key = keyOf(range.source, range)
      const limit = reached.get(key) ?? -1
      if (!(Number.isSafeInteger(range.untilOffset) && range.untilOffset >= 0 && range.untilOffset <= limit)) {
        throw new MillraceError(
          'UserCodeError',
          `commitAsync got a range of ${describePartition(range)} that the job has not read. Pass ranges from batch.offsetRanges.`,
        )
      }
      // An earlier request beyond the batch is from a log that was since truncated or replaced.
      const earlier = this.#requested.get(key) ?? 0
      this.#requested.set(key, Math.max(range.untilOffset, earlier > limit ? 0 : earlier))
    }
    if (this.#options.isManual && this.#stored) this.update(this.#stored)
  }

  async leave(): Promise<void> {
    await settlesWithin(Promise.all(this.#groups.map(({ keeper }) => keeper.leave())), LEAVE_MS)
  }

  close(): void {
    for (const { keeper } of this.#groups) keeper.close()
  }

  #offsetFor(source: string, stored: PartitionOffset): PartitionOffset[] {
    if (!this.#options.isManual) return [stored]
    const key = keyOf(source, stored)
    const requested = this.#requested.get(key) ?? Infinity
    if (requested <= stored.offset) this.#granted.set(key, requested)
    const offset = this.#granted.get(key)
    return offset === undefined ? [] : [{ ...stored, offset }]
  }
}

/** Where two sources read one partition, the group gets the lower offset, which both have passed. */
function distinct(offsets: readonly PartitionOffset[]): PartitionOffset[] {
  return Array.from(Map.groupBy(offsets, partitionKey).values(), (same) =>
    same.reduce((a, b) => (b.offset < a.offset ? b : a)),
  )
}
