import type { Address } from '../../../common/address.ts'
import { partitionKey } from '../../../kafka/partitions.ts'
import { KEY_GROUPS } from '../../executor/shuffle/keys.ts'
import type { Result } from '../../rpc/calls.ts'
import type { CoreRequest, NodeAddress, SourceRange } from '../../rpc/messages.ts'
import { type Preference, prefer } from './prefer.ts'
import { spread } from './spread.ts'

/** An executor, as a batch uses it. */
export interface Executor {
  readonly id: string
  readonly cores: number
  readonly shuffle: Address
  readonly node?: NodeAddress
  call<Value>(core: number, request: CoreRequest, payload?: Uint8Array): Promise<Result<Value>>
  /** Cancels the run's tasks, and frees what they left. */
  endRun(): void
}

/** One core of one executor. */
export interface Slot {
  executor: Executor
  core: number
}

/** What the location strategies ask of one run. */
export interface Guide {
  preferences: Preference[]
  /** The rack in which the executor would like its replicas. */
  rackOf(source: string, executor: Executor): string | undefined
}

export interface AssignmentOptions {
  /** The sources whose pieces of a partition may run side by side. */
  spreadSources: readonly string[]
  guide: Guide | undefined
  before: Assignment | undefined
}

const GROUPS = Array.from({ length: KEY_GROUPS }, (_, group) => group)

export type SourcePartition = Pick<SourceRange, 'source' | 'topic' | 'partition'>

export const rangeKey = (range: SourcePartition) => `${range.source}/${partitionKey(range)}`

/** Which slot reads each range and reduces each key group in one run. Each follows from the one before. */
export class Assignment {
  readonly executors: readonly Executor[]
  readonly guide: Guide | undefined
  readonly #ranges: readonly SourceRange[]
  readonly #spreadSources: readonly string[]
  readonly #slots: Map<string, Slot>
  readonly #rangeSlots: Map<string, string>
  readonly #groupSlots: Map<string, string>

  constructor(
    executors: readonly Executor[],
    ranges: readonly SourceRange[],
    { spreadSources, guide, before }: AssignmentOptions,
  ) {
    this.guide = guide
    this.#spreadSources = spreadSources
    this.executors = executors
    this.#ranges = ranges
    const slots = executors.flatMap((executor) =>
      Array.from({ length: executor.cores }, (_, core) => ({ executor, core })),
    )
    // First cores first, so that a few partitions spread over executors rather than over one executor's cores.
    this.#slots = new Map(
      slots.sort((a, b) => a.core - b.core).map((slot) => [`${slot.executor.id}/${slot.core}`, slot]),
    )
    const owners = new Map(Array.from(this.#slots, ([name, { executor }]) => [name, executor.id]))
    const keys = [...new Set(ranges.map(rangeKey))]
    this.#rangeSlots = prefer(keys, owners, guide?.preferences ?? [], before ? before.#rangeSlots : new Map())
    for (const range of ranges) if (range.block?.slot) this.#rangeSlots.set(rangeKey(range), range.block.slot)
    this.#groupSlots = spread(GROUPS.map(String), [...owners.keys()], before ? before.#groupSlots : new Map())
  }

  /** Undefined for a partition that has appeared since. */
  homeOf(partition: SourcePartition): Slot | undefined {
    return this.#slots.get(this.#rangeSlots.get(rangeKey(partition)) ?? '')
  }

  /** The pieces of a partition stay on its slot, unless its source spreads them. */
  slotOf(range: SourceRange): Slot {
    const home = this.#rangeSlots.get(rangeKey(range)) ?? ''
    if (range.piece === 0 || !this.#spreadSources.includes(range.source)) return this.#slot(home)
    const names = [...this.#slots.keys()]
    return this.#slot(names[(names.indexOf(home) + range.piece) % names.length])
  }

  /** In order, and without those that are empty. */
  rangesOf(source: string): Map<Slot, SourceRange[]> {
    const ranges = this.#ranges.filter((range) => range.source === source && range.until > range.from)
    return Map.groupBy(ranges, (range) => this.slotOf(range))
  }

  get keyGroups(): Map<Slot, number[]> {
    return Map.groupBy(GROUPS, (group) => this.#slot(this.#groupSlots.get(String(group))))
  }

  /** For partitions that have no state, and so no reason to stay in place. */
  spread(partitions: number): Map<Slot, number[]> {
    const slots = [...this.#slots.values()]
    return Map.groupBy(GROUPS.slice(0, partitions), (partition) => slots[partition % slots.length]!)
  }

  #slot(name: string | undefined): Slot {
    const slot = this.#slots.get(name ?? '')
    if (slot === undefined) throw new Error('There is work, but no executor.')
    return slot
  }
}
