import { MillraceError } from '../../../common/errors.ts'
import type { StatePosition } from '../../checkpoint/state-record.ts'
import type { StatefulStep } from '../../job/program.ts'

type Operators = Pick<StatePosition, 'operators' | 'nextTable'>

/** Matches stored state to the code's operators by name and kind. Throws rather than drop state that nobody gave up. */
export function claimState(
  stored: Operators | undefined,
  steps: readonly StatefulStep[],
  allowDrop: readonly string[],
): Operators {
  const before = stored?.operators ?? []
  const storedFor = ({ state }: StatefulStep) =>
    before.find(({ name, kind }) => name === state.name && kind === kindOf(state))
  const claimed = new Set(steps.map(storedFor))
  const orphans = before.filter(
    (operator) => !claimed.has(operator) && operator.keys > 0 && !allowDrop.includes(operator.name),
  )
  if (orphans.length > 0) {
    const held = orphans.map(({ name, kind, keys }) => `"${name}" (${kind}, ${keys} entries)`).join(', ')
    const has = steps.map(({ state }) => `"${state.name}" (${kindOf(state)})`).join(', ') || 'none'
    const message = `No operator claims the stored state ${held}. The code's stateful operators are: ${has}. Give one of the same kind that name, or list the name in spec.state.allowDrop.`
    throw new MillraceError('StateUnclaimed', message)
  }
  let nextTable = stored?.nextTable ?? 0
  const operators = steps.map(
    (step) =>
      storedFor(step) ?? { name: step.state.name, kind: kindOf(step.state), table: nextTable++, isNew: true, keys: 0 },
  )
  return { operators, nextTable }
}

function kindOf(state: StatefulStep['state']): string {
  const shape = 'settings' in state ? state.settings.shape : undefined
  return shape && 'lengthMs' in shape ? `${state.kind} of ${shape.lengthMs} ms every ${shape.slideMs} ms` : state.kind
}
