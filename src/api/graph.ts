import type { Batch, Task } from './batch.ts'
import type { Counter, Lookup, Resource } from './context-values.ts'
import type { FormatSettings } from './formats.ts'
import { invalidJob } from './invalid-job.ts'
import type { BatchInfo } from './record.ts'
import type { CheckedSourceOptions } from './source.ts'

/** A user's function. Item types are erased in the graph; `Stream` keeps them for the user. */
export type Fn = (...values: unknown[]) => unknown

/** How values with one key become one, on either side of a shuffle. */
export interface Combine {
  create: Fn
  add: Fn
  merge: Fn
  /** Whether the result grows with the input, so that a batch is held whole. */
  gathers?: boolean
}

export interface EventTimeSettings {
  key: Fn
  time: Fn
  /** Fixed windows have a length and a slide; sessions have a gap. */
  shape: { lengthMs: number; slideMs: number } | { gapMs: number }
  delayMs: number
  latenessMs: number
  idleAfterMs: number
  advanceWhenIdle: boolean
  maxAheadMs: number
}

/** The kinds of state. Each kind has its own layout, so state is found only by a step of the same kind. */
export type Stateful =
  | { kind: 'window' | 'reducedWindow'; lengthMs: number }
  | { kind: 'inverseWindow'; lengthMs: number; inverse: Fn; filter?: Fn }
  | { kind: 'updateState'; fn: Fn; initial?: unknown }
  | { kind: 'mapWithState'; fn: Fn; initial?: unknown; timeoutMs?: number }
  | { kind: 'fixedWindows' | 'sessionWindows'; settings: EventTimeSettings; aggregate: Combine }

export interface Shuffle {
  kind: 'shuffle'
  /** Pairs go by their key. Other items stay with their partition, or are dealt out over a number of partitions. */
  route: 'key' | 'partition' | number
  combine: Combine
  /** A value for the key null, which is there in every batch. */
  seed?: unknown
  state?: Stateful & { name: string }
}

export type DatabaseTarget =
  | { kind: 'postgres'; connection: string }
  | { kind: 'redis'; connection: string; hashTag: string | undefined }
  | { kind: 'module'; open: Fn }

/** Outputs that write outside the job. Their markers go by `name`. */
type Delivered = { name: string; isExactlyOnce: boolean } & (
  | {
      kind: 'toKafka'
      topic: string
      fn: Fn
      key?: FormatSettings
      value?: FormatSettings
      compression?: 'none' | 'gzip' | 'snappy' | 'lz4' | 'zstd'
      connection?: string
    }
  | { kind: 'toDatabase'; target: DatabaseTarget; fn: Fn }
  | { kind: 'saveAsTextFiles'; prefix: string; suffix: string }
)

export type Operation =
  | Delivered
  | ({ kind: 'source'; source: string } & CheckedSourceOptions)
  | { kind: 'map' | 'mapToPair' | 'flatMap' | 'filter'; fn: (item: unknown) => unknown }
  | { kind: 'mapPartitions'; fn: (items: unknown[], task: Task) => unknown }
  | { kind: 'mapAsync'; fn: (item: unknown) => unknown; concurrency: number }
  | { kind: 'union' }
  /** Keys items by their windows, for the shuffle that follows. `name` is that shuffle's. */
  | { kind: 'eventTime'; settings: EventTimeSettings; name: string }
  /** The second stream of the step before: late items, or snapshots of state. */
  | { kind: 'side' }
  | Shuffle
  | { kind: 'print'; limit: number; name?: string }
  | { kind: 'foreachBatch'; fn: (batch: Batch<unknown>) => unknown; name?: string }
  | { kind: 'foreachPartition'; fn: (items: unknown[], task: Task) => unknown; name?: string }

export type Step<Kind extends Operation['kind'] = Operation['kind']> = Operation & {
  kind: Kind
  /** Its position in the graph, the same in every process. Inputs come before the steps that use them. */
  id: number
  inputs: Step[]
  /** The method that the job called, which may have made several steps. */
  label: string
  /** It has items only at multiples of this. Undefined for every batch, whatever its time. */
  slideMs: number | undefined
  /** The stack where the job declared it, for errors that have none of their own. */
  declaredAt: Error
}

const MAX_STEPS = 5000

export class Graph {
  readonly intervalMs: number
  readonly steps: Step[] = []
  readonly counters = new Map<string, Counter>()
  readonly lookups: Lookup<unknown>[] = []
  readonly resources: Resource<unknown>[] = []
  /** Whether executors need all of a batch's ranges. */
  usesBatchInfo = false
  /** The batch that this process is working on. */
  batch: BatchInfo | undefined
  readonly #names = new Set<string>()
  readonly #stateful = new Map<string, number>()
  #sealed = false

  constructor(intervalMs: number) {
    this.intervalMs = intervalMs
  }

  add(operation: Operation, inputs: Step[], label: string, slideMs = inputs[0]?.slideMs): Step {
    this.checkOpen(label)
    if (this.steps.length === MAX_STEPS) throw invalidJob(`A job can have at most ${MAX_STEPS} steps.`)
    const step = { ...operation, id: this.steps.length, inputs, label, slideMs, declaredAt: new Error() }
    this.steps.push(step)
    return step
  }

  /** The name by which a step's state or markers are found: the given one, or its method and its place among those. */
  stateName(label: string, given: string | undefined): string {
    const position = (this.#stateful.get(label) ?? 0) + 1
    this.#stateful.set(label, position)
    const name = checkName(given ?? `${label}-${position}`)
    if (this.#names.has(name))
      throw invalidJob(`Two stateful operators or outputs are named "${name}". Give each its own name.`)
    this.#names.add(name)
    return name
  }

  checkOpen(label: string): void {
    if (this.#sealed) throw invalidJob(`${label}() was called while the job runs. Declare it in defineJob's function.`)
  }

  seal(): void {
    this.#sealed = true
  }
}

export function checkName(name: unknown): string {
  if (typeof name === 'string' && /^[\w.-]{1,100}$/.test(name)) return name
  throw invalidJob('A name must be 1 to 100 letters, digits, "_", "." and "-".')
}
