import type { Stateful } from '../../../api/graph.ts'
import type { Screen } from '../../bad-records/screen.ts'
import type { Push } from '../../executor/operators/sink.ts'
import type { Pairs } from '../../executor/shuffle/blocks.ts'
import type { StatefulStep } from '../../job/program.ts'
import { StepError } from '../../job/user-error.ts'
import type { Table } from '../table.ts'
import { encodeKey } from '../values.ts'

/** What a stateful operator works with in one key group. */
export interface GroupContext<Kind extends Stateful['kind'] = Stateful['kind']> {
  step: StatefulStep
  settings: Stateful & { kind: Kind }
  table: Table
  input: Pairs
  time: number
  watermark: number
  /** No timer in the table is earlier. */
  wakeAt: number
  emit: Push
  side: Push | undefined
  screen: Screen
}

/** Returns when it next has work to do without input, in batch time or for event-time windows in that; else Infinity. */
export type GroupOperator<Kind extends Stateful['kind']> = (context: GroupContext<Kind>) => number

/** The batch's combined values, by their keys' text. */
export function byKeyText({ keys, values }: Pairs): Map<string, unknown> {
  return new Map(keys.map((key, index) => [encodeKey(key), values[index]]))
}

/** Names the key in whatever goes wrong. */
export function forKey<Result>(step: StatefulStep, key: string, work: () => Result): Result {
  try {
    return work()
  } catch (error) {
    throw StepError.of(step, error).at({ key })
  }
}
