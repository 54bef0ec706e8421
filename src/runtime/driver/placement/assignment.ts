import { type Guide, rangeKey, type SourcePartition, type SourceRange, type SourceWorker } from '../../core/source.ts'
import type { Result } from '../../rpc/calls.ts'
import type { CoreRequest } from '../../rpc/messages.ts'
import { prefer } from './prefer.ts'
import { spread } from './spread.ts'

/** An executor, as a batch uses it. */
export interface Executor extends SourceWorker {
  /** It has been told to stop, and stays only until others have loaded its key groups. */
  readonly leaving?: boolean
  call<Value>(core: number, request: CoreRequest, payload?: Uint8Array): Promise<Result<Value>>
  /** Cancels the attempt's tasks, and frees what they left. */
  endAttempt(): void
}

/** One core of one executor. */
export interface Core {
  executor: Executor
  index: number
}

export const isSameCore = (a: Core, b: Core) => a.executor === b.executor && a.index === b.index

export const coresOf = (executors: readonly Executor[]) => executors.reduce((total, { cores }) => total + cores, 0)

interface AssignmentOptions {
  /** The sources whose pieces of a partition may run side by side. */
  spreadSources: readonly string[]
  keyGroups: number
  guide: Guide | undefined
  before: Assignment | undefined
}

const numbersBelow = (length: number) => Array.from({ length }, (_, number) => number)

/** Which core reads each range and reduces each key group in one attempt. Each follows from the one before. */
export class Assignment {
  readonly executors: readonly Executor[]
  readonly guide: Guide | undefined
  readonly #ranges: readonly SourceRange[]
  readonly #spreadSources: readonly string[]
  readonly #cores: Map<string, Core>
  readonly #rangeCores: Map<string, string>
  readonly #groupCores: Map<string, string>

  constructor(
    executors: readonly Executor[],
    ranges: readonly SourceRange[],
    { spreadSources, keyGroups, guide, before }: AssignmentOptions,
  ) {
    this.guide = guide
    this.#spreadSources = spreadSources
    this.executors = executors
    this.#ranges = ranges
    const cores = executors.flatMap((executor) =>
      Array.from({ length: executor.cores }, (_, index) => ({ executor, index })),
    )
    // First cores first, so that a few partitions spread over executors rather than over one executor's cores.
    this.#cores = new Map(
      cores.sort((a, b) => a.index - b.index).map((core) => [`${core.executor.id}/${core.index}`, core]),
    )
    const owners = new Map(Array.from(this.#cores, ([name, { executor }]) => [name, executor.id]))
    const keys = [...new Set(ranges.map(rangeKey))]
    this.#rangeCores = prefer(keys, owners, guide?.preferences ?? [], before ? before.#rangeCores : new Map())
    // A block is one part of each output, so all its ranges go to one core, also if its source is read directly by now.
    const names = [...owners.keys()]
    for (const { block, ...range } of ranges.filter((each) => each.block))
      this.#rangeCores.set(rangeKey(range), block!.core ?? names[block!.receiver % names.length]!)
    const staying = names.filter((name) => !this.#core(name).executor.leaving)
    this.#groupCores = spread(
      numbersBelow(keyGroups).map(String),
      staying.length > 0 ? staying : names,
      before ? before.#groupCores : new Map(),
    )
  }

  /** Undefined for a partition that has appeared since. */
  homeOf(partition: SourcePartition): Core | undefined {
    return this.#cores.get(this.#rangeCores.get(rangeKey(partition)) ?? '')
  }

  /** The pieces of a partition stay on its core, unless its source spreads them. */
  coreOf(range: SourceRange): Core {
    const home = this.#rangeCores.get(rangeKey(range)) ?? ''
    if (range.piece === 0 || !this.#spreadSources.includes(range.source)) return this.#core(home)
    const names = [...this.#cores.keys()]
    return this.#core(names[(names.indexOf(home) + range.piece) % names.length])
  }

  /** In order, and without those that are empty. */
  rangesOf(source: string): Map<Core, SourceRange[]> {
    const ranges = this.#ranges.filter((range) => range.source === source && range.until > range.from)
    return Map.groupBy(ranges, (range) => this.coreOf(range))
  }

  get cores(): Core[] {
    return [...this.#cores.values()]
  }

  /** Where the key groups are to be. `Handover` says where they are. */
  get keyGroups(): Map<Core, number[]> {
    return Map.groupBy(numbersBelow(this.#groupCores.size), (group) => this.#core(this.#groupCores.get(String(group))))
  }

  /** For partitions that have no state, and so no reason to stay in place. */
  spread(partitions: number): Map<Core, number[]> {
    const { cores } = this
    return Map.groupBy(numbersBelow(partitions), (partition) => cores[partition % cores.length]!)
  }

  #core(name: string | undefined): Core {
    const core = this.#cores.get(name ?? '')
    if (core === undefined) throw new Error('There is work, but no executor.')
    return core
  }
}
