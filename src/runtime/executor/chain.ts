// Fuses a stage's operators into one synchronous function.
//
// Around each operator, the engine counts items, notes which step is running, and names the step in errors. If one
// function did that for all steps, V8 would see every operator at one call site, and could inline none. So each step gets
// its own copy of that code, compiled once. Only numbers go into its text.

import { compileFunction } from 'node:vm'
import { type Fn, settled } from '../../api/checks.ts'
import type { Step } from '../core/graph.ts'
import type { Operator, Push } from '../core/operator.ts'
import { StepError } from '../core/user-error.ts'
import { PROGRESS, STEP } from './vitals.ts'

/** What the compiled code works on. */
export interface Instruments {
  /** `Vitals.memory`. */
  vitals: Int32Array
  /** By step, the items that it has emitted. */
  counts: Float64Array
}

type Link = (instruments: Instruments, run: unknown, next: Push[], fail: Fn, settled: Fn) => Push

const LINKS = new WeakMap<Step, Map<string, Link>>()

function link(step: Step, body: string, instruments: Instruments, run: unknown, next: Push[]): Push {
  const links = LINKS.get(step) ?? new Map<string, Link>()
  const source = `const { vitals, counts } = instruments, [${next.map((_, index) => `next${index}`).join()}] = next
    return function step${step.id}(item) { ${body} }`
  if (!links.has(source))
    links.set(source, compileFunction(source, ['instruments', 'run', 'next', 'fail', 'settled']) as Link)
  LINKS.set(step, links)
  return links.get(source)!(instruments, run, next, (error) => StepError.of(step, error), settled)
}

const enter = ({ id }: Step) => `vitals[${STEP}] = ${id};`
const passOn = ({ id }: Step, next: Push[]) =>
  `counts[${id}]++; ${next.map((_, index) => `next${index}(item);`).join('')}`
const guarding = (code: string) => `try { ${code} } catch (error) { throw fail(error) }`

/** What a step emits into. `isProgress` is for a step that starts items, and so shows that the task is not hung. */
export function exitOf(step: Step, next: Push[], instruments: Instruments, isProgress: boolean): Push {
  const progress = isProgress ? `vitals[${PROGRESS}]++;` : ''
  return link(step, `${progress} ${passOn(step, next)} ${enter(step)}`, instruments, undefined, next)
}

/** What the steps before push into. `next` only counts for an operator that has no `push` of its own. */
export function entranceOf(step: Step, operator: Operator, next: Push[], instruments: Instruments): Push {
  const [run, body] =
    'push' in operator
      ? [operator.push, guarding('run(item)')]
      : 'transform' in operator
        ? [operator.transform, `${guarding('item = settled(run(item))')} ${passOn(step, next)}`]
        : [operator.accepts, `${guarding('if (!settled(run(item))) return')} ${passOn(step, next)}`]
  return link(step, `${enter(step)} ${body}`, instruments, run, next)
}
