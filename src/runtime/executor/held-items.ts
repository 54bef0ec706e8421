import type { Task } from '../../api/batch.ts'
import type { Step } from '../core/graph.ts'
import type { CollectorSpec } from '../core/sink.ts'
import type { HeldPart } from '../rpc/messages.ts'
import type { PartitionListener } from './step-context.ts'

/** A core's side of an output on the driver: it counts the items, and holds the first of each partition. */
export class HeldItems implements PartitionListener {
  readonly output: Step<CollectorSpec>
  count = 0
  readonly #stage: number
  readonly #keep: number
  readonly #parts: (HeldPart & { count: number })[] = []
  #items: unknown[] = []
  #countBefore = 0

  constructor(output: Step<CollectorSpec>, stage: number, keep: number) {
    this.output = output
    this.#stage = stage
    this.#keep = keep
  }

  readonly push = (item: unknown): void => {
    this.count++
    if (this.#items.length < this.#keep) this.#items.push(this.output.present ? this.output.present(item) : item)
  }

  endPartition({ partitionId }: Task): void {
    const count = this.count - this.#countBefore
    if (count > 0) this.#parts.push({ stage: this.#stage, partitionId, items: this.#items, count })
    this.#items = []
    this.#countBefore = this.count
  }

  /** The first `limit` items in partition order; undefined if some of them were not kept. */
  first(limit: number): HeldPart[] | undefined {
    const parts: HeldPart[] = []
    let missing = limit
    for (const { count, items, ...part } of this.#parts.sort((a, b) => a.partitionId - b.partitionId)) {
      const wanted = Math.min(missing, count)
      if (wanted > items.length) return undefined
      if (wanted > 0) parts.push({ ...part, items: items.slice(0, wanted) })
      missing -= wanted
    }
    return parts
  }
}
