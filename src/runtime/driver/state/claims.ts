// Which of the code's operators gets which stored state, when a driver starts or a savepoint is restored.

import { MillraceError } from '../../../common/errors.ts'
import type { StatefulStep, Step } from '../../core/graph.ts'
import type { StateSpec } from '../../core/operator.ts'
import type { OperatorPosition, StatePosition } from '../../core/plan.ts'
import type { Clock, Program } from '../../graph/program.ts'

type Claims = Pick<StatePosition, 'operators' | 'clocks' | 'nextTable'>

/** Matches stored state to the code's operators by name and kind. It throws rather than drop state that nobody gave up. */
export function claimState(
  stored: Claims | undefined,
  { stateful, clocks }: Program,
  allowDrop: readonly string[],
): Claims {
  const before = stored?.operators ?? []
  const storedFor = ({ state }: StatefulStep) =>
    before.find(
      (stored) =>
        stored.name === state.name &&
        stored.kind === state.kind &&
        (stored.holds ?? state.holds) === state.holds &&
        (canConvert(stored, state) || !allowDrop.includes(state.name)),
    )
  const claimed = new Set(stateful.map(storedFor))
  const orphans = before.filter((each) => !claimed.has(each) && each.keys > 0 && !allowDrop.includes(each.name))
  if (orphans.length > 0) {
    const holding = ({ holds }: { holds?: string }) => (holds ? `, which holds ${holds}` : '')
    const held = orphans.map((each) => `"${each.name}" (${each.kind}, ${each.keys} entries)${holding(each)}`).join(', ')
    const has = stateful.map(({ state }) => `"${state.name}" (${state.kind})${holding(state)}`).join(', ') || 'none'
    const message = `No operator claims the stored state ${held}. The code's stateful operators are: ${has}. Give one of the same kind that name, or list the name in spec.state.allowDrop.`
    throw new MillraceError('StateUnclaimed', message)
  }
  let nextTable = stored?.nextTable ?? 0
  const operators = stateful.map((step): OperatorPosition => {
    const { name, kind, holds, layout = 1, version, handles } = step.state
    const known = storedFor(step) ?? { name, kind, layout, version, tables: [], isNew: true, keys: 0 }
    checkVersions(known, step.state)
    const kept = keptTables(known, handles, allowDrop)
    const added = Object.entries(handles).filter(([handle]) => !kept.some((table) => table.name === handle))
    return {
      ...known,
      holds,
      tables: [...kept, ...added.map(([handle, shape]) => ({ name: handle, shape, table: nextTable++ }))],
    }
  })
  // A clock starts afresh along with the operators that it feeds.
  const running = new Set(stateful.filter(storedFor).flatMap(({ inputs }) => inputs[0]!.time.parents ?? []))
  const clockOf = ([step, { name, sources }]: [Step, Clock]) => {
    const known = running.has(step) ? stored?.clocks.find((each) => each.name === name) : undefined
    return { name, sources, partitions: known?.partitions ?? {} }
  }
  return { operators, clocks: Array.from(clocks, clockOf), nextTable }
}

function canConvert({ version, keys }: OperatorPosition, spec: StateSpec): boolean {
  return version === spec.version || keys === 0 || (version < spec.version && spec.migrations !== undefined)
}

function checkVersions(stored: OperatorPosition, spec: StateSpec): void {
  const { name, layout = 1, version } = spec
  if (stored.layout > layout) {
    const message = `The state "${name}" has the layout ${stored.layout}, and this Millrace reads up to ${layout}. Run the job with a newer Millrace.`
    throw new MillraceError('StateTooNew', message)
  }
  if (canConvert(stored, spec)) return
  const advice =
    stored.version < version
      ? 'Give the operator a migrate function'
      : 'State is never converted back. Run the newer code, go back to a savepoint from before it'
  const message = `The stored state "${name}" has version ${stored.version}, and the code has version ${version}. ${advice}, or list the name in spec.state.allowDrop.`
  throw new MillraceError('StateVersionChanged', message)
}

function keptTables(
  { name, tables, keys }: OperatorPosition,
  handles: StateSpec['handles'],
  allowDrop: readonly string[],
) {
  return tables.filter((table) => {
    if (handles[table.name] === table.shape) return true
    if (keys === 0 || allowDrop.includes(`${name}.${table.name}`)) return false
    const message = `"${name}" has stored the ${table.shape} "${table.name}", and the code no longer declares that. Declare it again, or list ${name}.${table.name} in spec.state.allowDrop.`
    throw new MillraceError('StateUnclaimed', message)
  })
}
