import type { Step } from '../core/graph.ts'
import { subjectOf } from '../core/user-error.ts'
import type { Warn } from '../core/warnings.ts'
import type { Program } from '../graph/program.ts'
import type { TaskSummary } from '../rpc/messages.ts'

const MAX_TYPES = 8

/** Notices a join whose sides have keys of different types, such as 42n and 42. No one core need ever see both. */
export class KeyTypes {
  readonly #program: Program
  readonly #warn: Warn
  /** By join, and then by the step of each side. */
  readonly #seen = new Map<Step, Map<number, Set<string>>>()

  constructor(program: Program, warn: Warn) {
    this.#program = program
    this.#warn = warn
  }

  note(found: TaskSummary['keyTypes']): void {
    const { graph, consumers } = this.#program
    for (const [side, type] of found) {
      let join = graph.steps[side]!
      while (join.role !== 'keyed') join = consumers.get(join)!.find((next) => !('takesSide' in next))!
      const sides = this.#seen.get(join) ?? new Map<number, Set<string>>()
      const types = sides.get(side) ?? new Set()
      if (types.size < MAX_TYPES) this.#seen.set(join, sides.set(side, types.add(type)))
    }
  }

  check(): void {
    for (const [join, sides] of this.#seen) {
      const [a, b] = [...sides].sort(([x], [y]) => x - y).map(([, types]) => types)
      if (b === undefined || !a!.isDisjointFrom(b)) continue
      this.#warn(
        `${subjectOf(join)} has keys of type ${[...a!][0]} on one side and of type ${[...b][0]} on the other, and those are never equal. Convert one side's, as with String() or BigInt().`,
      )
    }
  }
}
