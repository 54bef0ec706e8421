// Fuses a stage's operators into synchronous functions.
//
// Around each operator, the engine counts items, notes which step is running, and names the step in errors. If one
// function did that for all steps, V8 would see every operator at one call site, and could inline none. So each run of
// steps is written out as a function of its own, and compiled once. Only numbers go into its text.

import { compileFunction } from 'node:vm'
import { asIterable, asPair, settled } from '../../api/checks.ts'
import type { Step } from '../core/graph.ts'
import type { Operator, Push } from '../core/operator.ts'
import { StepError } from '../core/user-error.ts'
import type { Program } from '../graph/program.ts'
import { PROGRESS, STEP } from './vitals.ts'

/** V8 does not optimize a function that is too long. */
const MAX_STEPS_IN_A_FUNCTION = 24

type Compiled = (...parts: unknown[]) => Push

/** By the first step, and then by text. */
const COMPILED = new WeakMap<Step, Map<string, Compiled>>()

const enter = ({ id }: Step) => `vitals[${STEP}] = ${id};`

/** The text of one function as it is being written, with what that calls. */
class Draft {
  readonly callees: unknown[] = []
  /** The variables that are known to hold a pair. */
  readonly pairs = new Set<string>()

  call(callee: unknown, args: string): string {
    return `call${this.callees.push(callee) - 1}(${args})`
  }
}

/** One pass's chain. A step must be added before anything is asked for that feeds it. */
export class FusedChain {
  /** By step, the items that it has emitted. */
  readonly counts: Float64Array
  readonly #program: Program
  readonly #vitals: Int32Array
  readonly #operators = new Map<Step, Operator>()
  readonly #entrances = new Map<Step, Push>()
  /** How many steps' code each step brings into the function of the step before it. */
  readonly #sizes = new Map<Step, number>()

  constructor(program: Program, vitals: Int32Array) {
    this.counts = new Float64Array(program.graph.steps.length)
    this.#program = program
    this.#vitals = vitals
  }

  add(step: Step, operator: Operator): void {
    this.#operators.set(step, operator)
    const after = 'push' in operator || 'pushPair' in operator ? [] : this.#consumersOf(step, false)
    const size = after.reduce((total, next) => total + (this.#sizes.get(next) ?? 1), 1)
    // The paths into a union would each get a copy of all that follows it.
    if (size < MAX_STEPS_IN_A_FUNCTION && step.inputs.length === 1) this.#sizes.set(step, size)
    else
      this.#entrances.set(
        step,
        this.#compile(step, (draft) => this.#through(step, 'item', draft)),
      )
  }

  hasSide(step: Step): boolean {
    return this.#consumersOf(step, true).length > 0
  }

  /** What a step emits into. `isProgress` is for a step that starts items, and so shows that the task is not hung. */
  exitOf(step: Step, isSide: boolean, isProgress: boolean): Push {
    const progress = isProgress ? `vitals[${PROGRESS}]++;` : ''
    return this.#compile(step, (draft) => `${progress} ${this.#passOn(step, 'item', draft, isSide)} ${enter(step)}`)
  }

  #consumersOf(step: Step, isSide: boolean): Step[] {
    const takesSide = (consumer: Step) => consumer.role === 'operator' && consumer.takesSide === true
    return (this.#program.consumers.get(step) ?? []).filter((consumer) => takesSide(consumer) === isSide)
  }

  #passOn(step: Step, item: string, draft: Draft, isSide = false): string {
    const calls = this.#consumersOf(step, isSide).map((next) =>
      this.#entrances.has(next) ? `${draft.call(this.#entrances.get(next), item)};` : this.#through(next, item, draft),
    )
    return `counts[${step.id}]++; ${calls.join('\n')}`
  }

  #through(step: Step, item: string, draft: Draft): string {
    const operator = this.#operators.get(step)!
    const result = `item${step.id}`
    const onward = (passed: string) => this.#passOn(step, passed, draft)
    if ('push' in operator) return `${enter(step)} ${draft.call(operator.push, item)};`
    if ('pushPair' in operator) {
      const check = draft.pairs.has(item) ? '' : `${draft.call(asPair, item)};`
      return `${enter(step)} ${check} ${draft.call(operator.pushPair, `${item}[0], ${item}[1]`)};`
    }
    if ('accepts' in operator)
      return `${enter(step)} if (${draft.call(settled, draft.call(operator.accepts, item))}) { ${onward(item)} }`
    if ('transform' in operator) {
      const checked = draft.call(operator.check ?? settled, draft.call(operator.transform, item))
      if (operator.check === asPair) draft.pairs.add(result)
      return `${enter(step)} const ${result} = ${checked}; ${onward(result)}`
    }
    const all = draft.call(asIterable, draft.call(operator.expand, item))
    return `${enter(step)} for (const ${result} of ${all}) { ${onward(result)} ${enter(step)} }`
  }

  #compile(step: Step, write: (draft: Draft) => string): Push {
    const draft = new Draft()
    const source = `return function step${step.id}(item) { try { ${write(draft)} } catch (error) { throw fail(error) } }`
    const known = COMPILED.get(step) ?? new Map<string, Compiled>()
    const names = ['vitals', 'counts', 'fail', ...draft.callees.map((_, index) => `call${index}`)]
    if (!known.has(source)) COMPILED.set(step, known.set(source, compileFunction(source, names) as Compiled))
    const fail = (error: unknown) => StepError.of(this.#program.graph.steps[this.#vitals[STEP]!] ?? step, error)
    return known.get(source)!(this.#vitals, this.counts, fail, ...draft.callees)
  }
}
