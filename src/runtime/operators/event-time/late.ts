// What becomes of items that come too late, or from too far in the future.

import type { Counter } from '../../core/attempt.ts'
import type { Chain } from '../../core/graph.ts'
import type { OperatorContext } from '../../core/operator.ts'

/** The two streams of an operator that sets items aside. `late` adds a step, so it is called only if the job asks. */
export interface ResultsAndLate {
  results: Chain
  late: () => Chain
}

/** A core warns once this share of a run of items is set aside, and at least so many. */
const WARNING = { share: 0.1, count: 20, run: 100_000 }

/** One operator's count of what it sets aside. It lasts as long as the process. */
export class LateItems {
  /** The operator raises this for every item. */
  seen = 0
  readonly #subject: string
  readonly #counters: Record<'late' | 'future', Counter>
  readonly #recent = { late: 0, future: 0 }

  constructor({ graph, label }: Chain, name: string) {
    this.#subject = `${label} "${name}"`
    this.#counters = { late: graph.counter(`${name}.late`), future: graph.counter(`${name}.future`) }
  }

  /** Counts the item, and gives it to `late()`. */
  setAside(item: unknown, time: number, { emitSide, warn }: Pick<OperatorContext, 'emitSide' | 'warn'>): void {
    const kind = time === Infinity ? 'future' : 'late'
    this.#counters[kind].add()
    if (this.seen > WARNING.run) this.seen = this.#recent.late = this.#recent.future = 0
    const count = ++this.#recent[kind]
    if (count % WARNING.count === 0 && count >= this.seen * WARNING.share) warn(`${this.#subject} ${CAUSES[kind]}`)
    emitSide(item)
  }
}

const CAUSES = {
  late: 'gets many items that are late. Either a partition is further out of order than delay allows, or one that was idle has come back with old times. Raise delay or idleAfter, and read late() to see the items.',
  future:
    "gets many items from further in the future than maxAhead allows. Check their producer's clock, and the unit and zone of their times. Read late() to see the items.",
}
