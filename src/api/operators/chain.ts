import { asPair, asSyncFunction, settled } from '../checks.ts'
import type { Combine, Fn, Graph, Operation, Shuffle, Step } from '../graph.ts'
import { invalidJob } from '../invalid-job.ts'

/** Builds the steps that one method of `Stream` stands for. All carry that method's name into errors. */
export class Chain {
  readonly graph: Graph
  readonly step: Step
  readonly label: string

  constructor(graph: Graph, step: Step, label: string) {
    this.graph = graph
    this.step = step
    this.label = label
  }

  get slideMs(): number {
    return this.step.slideMs ?? this.graph.intervalMs
  }

  add(operation: Operation, slideMs?: number): Chain {
    return new Chain(this.graph, this.graph.add(operation, [this.step], this.label, slideMs), this.label)
  }

  map<Item>(fn: (item: Item) => unknown): Chain {
    return this.add({ kind: 'map', fn: fn as Fn })
  }

  flatMap<Item>(fn: (item: Item) => Iterable<unknown>): Chain {
    return this.add({ kind: 'flatMap', fn: fn as Fn })
  }

  mapValues(fn: (value: unknown) => unknown): Chain {
    return this.map((item) => {
      const [key, value] = asPair(item)
      return [key, fn(value)]
    })
  }

  /** All of a batch under one key, and so on one core. */
  underOneKey(valueOf: (item: unknown) => unknown = (item) => item): Chain {
    return this.map((item) => [null, valueOf(item)])
  }

  values(): Chain {
    return this.map(([, value]: [unknown, unknown]) => value)
  }

  shuffle(combine: Combine, rest: Partial<Omit<Shuffle, 'kind'>> = {}, slideMs?: number): Chain {
    return this.add({ kind: 'shuffle', route: 'key', combine, ...rest }, slideMs)
  }

  union(others: readonly Chain[]): Chain {
    const other = others.find(({ slideMs }) => slideMs !== this.slideMs)
    if (other)
      throw invalidJob(
        `${this.label}() needs streams with the same slide, but they have ${this.slideMs} ms and ${other.slideMs} ms. Window both alike.`,
      )
    const inputs = [this, ...others].map(({ step }) => step)
    // The union is due whenever any input is.
    const first = inputs.find(({ slideMs }) => slideMs === undefined) ?? this.step
    const ordered = inputs.toSpliced(inputs.indexOf(first), 1)
    return new Chain(this.graph, this.graph.add({ kind: 'union' }, [first, ...ordered], this.label), this.label)
  }

  /** A user's function, checked. */
  fn(fn: unknown): Fn {
    return asSyncFunction(fn, `${this.label}()`)
  }

  reducing(fn: unknown): Combine {
    this.fn(fn)
    // Written out, since it runs for every item.
    const add: Fn = (a, b) => settled((fn as Fn)(a, b))
    return { create: (value) => value, add, merge: add }
  }
}

export const SUM: Combine = {
  create: (n) => n,
  add: (a, b) => (a as number) + (b as number),
  merge: (a, b) => (a as number) + (b as number),
}

export const GATHER: Combine = {
  gathers: true,
  create: (value) => [value],
  add(list, value) {
    ;(list as unknown[]).push(value)
    return list
  },
  merge(list, more) {
    for (const value of more as unknown[]) (list as unknown[]).push(value)
    return list
  },
}
