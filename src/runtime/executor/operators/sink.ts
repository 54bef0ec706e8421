import type { Task } from '../../../api/batch.ts'

/** Takes one item through the rest of a stage, synchronously. */
export type Push = (item: unknown) => void

/** A step that needs to know where partitions start and end. */
export interface Sink {
  push: Push
  startPartition?(task: Task): void
  endPartition?(task: Task, signal: AbortSignal): void | Promise<void>
  endTask?(): Promise<void>
}

export function fanOut(branches: Push[]): Push {
  if (branches.length === 1) return branches[0]!
  return (item) => {
    for (const branch of branches) branch(item)
  }
}

/** Holds a partition's items, and hands them to `atEnd`. */
export function buffered(atEnd: (items: unknown[], task: Task, signal: AbortSignal) => Promise<void>): Sink {
  let items: unknown[] = []
  return {
    push: (item) => void items.push(item),
    endPartition(task, signal) {
      const complete = items
      items = []
      return atEnd(complete, task, signal)
    },
  }
}
