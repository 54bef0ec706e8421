import { wrongResult } from './checks.ts'
import type { Graph } from './graph.ts'
import type { BatchInfo } from './record.ts'

/** A view of whichever batch is running, for `transform`. */
export function liveBatch(graph: Graph): BatchInfo {
  const current = () => {
    if (graph.batch) return graph.batch
    throw wrongResult(
      "transform()'s function runs once, before any batch. Read the batch inside an operator's function.",
    )
  }
  return {
    get id() {
      return current().id
    },
    get time() {
      return current().time
    },
    get offsetRanges() {
      return current().offsetRanges
    },
  }
}
