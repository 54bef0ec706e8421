import type { Batch, Task } from './batch.ts'
import type { Graph, Operation, Step } from './graph.ts'
import { invalidJob } from './invalid-job.ts'

export type Pair<Key, Value> = readonly [key: Key, value: Value]

export interface OutputOptions {
  /** Names the output in errors. */
  name?: string
}

type Erased = (...values: unknown[]) => unknown

/** A sequence of batches. Its methods only describe work, which the driver and the executors then do for each batch. */
export class Stream<Item> {
  readonly #graph: Graph
  readonly #step: Step

  /** @internal */
  constructor(graph: Graph, step: Step) {
    this.#graph = graph
    this.#step = step
  }

  map<Result>(fn: (item: Item) => Result): Stream<Result> {
    return this.#then({ kind: 'map', fn: fn as Erased })
  }

  flatMap<Result>(fn: (item: Item) => Iterable<Result> & object): Stream<Result> {
    return this.#then({ kind: 'flatMap', fn: fn as Erased })
  }

  filter<Narrowed extends Item>(fn: (item: Item) => item is Narrowed): Stream<Narrowed>
  filter(fn: (item: Item) => unknown): Stream<Item>
  filter(fn: (item: Item) => unknown): Stream<Item> {
    return this.#then({ kind: 'filter', fn: fn as Erased })
  }

  mapToPair<Key, Value>(fn: (item: Item) => Pair<Key, Value>): Stream<Pair<Key, Value>> {
    return this.#then({ kind: 'mapToPair', fn: fn as Erased })
  }

  /** One pair for each key in a batch. Keys compare by value. `fn` must be associative and commutative. */
  reduceByKey<Key, Value>(this: Stream<Pair<Key, Value>>, fn: (a: Value, b: Value) => Value): Stream<Pair<Key, Value>> {
    return this.#then({ kind: 'reduceByKey', fn: fn as Erased })
  }

  /** Writes the first `n` items of each batch to the driver's standard output. */
  print(n = 10, { name }: OutputOptions = {}): void {
    if (!Number.isSafeInteger(n) || n < 0) throw invalidJob('print(n) needs a whole number, 0 or more.')
    this.#then({ kind: 'print', limit: n, name })
  }

  /** Calls `fn` on the driver for each batch, also an empty one. The batch is committed after `fn` has ended. */
  foreachBatch(fn: (batch: Batch<Item>) => unknown, { name }: OutputOptions = {}): void {
    this.#then({ kind: 'foreachBatch', fn: fn as Erased, name })
  }

  /** Calls `fn` on an executor for each partition that has input in a batch. The batch is committed after all calls. */
  foreachPartition(fn: (items: Item[], task: Task) => unknown, { name }: OutputOptions = {}): void {
    this.#then({ kind: 'foreachPartition', fn: fn as Erased, name })
  }

  #then<Result>(operation: Operation): Stream<Result> {
    return new Stream(this.#graph, this.#graph.add(operation, [this.#step]))
  }
}
