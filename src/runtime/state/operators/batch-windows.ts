import type { Pairs } from '../../executor/shuffle/blocks.ts'
import { Combiner } from '../../executor/shuffle/combiner.ts'
import { isDue } from '../../job/program.ts'
import { type Table, timeOf, toEntry, valueTextOf } from '../table.ts'
import { decodeValue, encodeKey, encodeValue } from '../values.ts'
import { byKeyText, forKey, type GroupContext, type GroupOperator } from './context.ts'

type WindowContext = GroupContext<'window' | 'reducedWindow' | 'inverseWindow'>

/** One batch's combined pairs. Its key in the table is `@` and the batch's time, which no key's text starts with. */
interface Pane {
  key: string
  time: number
  /** For a window with an inverse: whether it is in the totals. */
  isAdded: boolean
  text: string
}

const PANE = '@'
const ADDED = '@added'

const nextSlide = ({ step, time }: WindowContext) => (Math.floor(time / step.slideMs!) + 1) * step.slideMs!
const addedUntilOf = (table: Table) => timeOf(table.get(ADDED) ?? '0 ')
const pairsOf = ({ text }: Pane) => decodeValue(text) as Pairs

/** Stores the batch's input, unless it falls between two windows. */
function storeInput(context: WindowContext): void {
  const { step, settings, table, input, time } = context
  const firstEnd = isDue(step, time) ? time : nextSlide(context)
  if (input.keys.length > 0 && time > firstEnd - settings.lengthMs) {
    const values = input.values.map((value, index) =>
      step.route === 'key' ? forKey(step, encodeKey(input.keys[index]), () => encodeValue(value)) : encodeValue(value),
    )
    table.set(PANE + time, toEntry(time, `{"keys":[${input.keys.map(encodeKey).join()}],"values":[${values.join()}]}`))
  }
}

/** Oldest first. Those in the given span of time are passed over. */
function panesOf(table: Table, [after, upTo] = [0, 0]): Pane[] {
  const addedUntil = addedUntilOf(table)
  const panes: Pane[] = []
  for (const [key, entry] of table.entries()) {
    const time = key.startsWith(PANE) ? Number(key.slice(1)) : NaN
    if (time <= after || time > upTo) panes.push({ key, time, isAdded: time <= addedUntil, text: valueTextOf(entry) })
  }
  return panes.sort((a, b) => a.time - b.time)
}

function merged({ step }: WindowContext, panes: readonly Pane[]): Combiner {
  return panes.reduce((combiner, pane) => combiner.addAll(pairsOf(pane)), Combiner.merging(step.combine))
}

function drop(table: Table, panes: readonly Pane[]): void {
  for (const { key } of panes) table.set(key, null)
}

/** Computes each window from its panes. */
export const paneWindow: GroupOperator<'window' | 'reducedWindow'> = (context) => {
  const { step, settings, table, time, emit } = context
  storeInput(context)
  if (!isDue(step, time)) return table.size > 0 ? nextSlide(context) : Infinity
  const panes = panesOf(table)
  const inWindow = panes.filter((pane) => pane.time > time - settings.lengthMs)
  if (settings.kind === 'window') {
    for (const pane of inWindow) for (const item of pairsOf(pane).values.flat()) emit(item)
  } else {
    const { keys, values } = merged(context, inWindow)
    keys.forEach((key, index) => emit([key, values[index]]))
  }
  drop(
    table,
    panes.filter((pane) => pane.time <= nextSlide(context) - settings.lengthMs),
  )
  return table.size > 0 ? nextSlide(context) : Infinity
}

/** Keeps a total for each key, and touches only the panes that enter and leave. */
export const inverseWindow: GroupOperator<'inverseWindow'> = (context) => {
  const { step, settings, table, time, emit } = context
  storeInput(context)
  if (!isDue(step, time)) return table.entries().some(([key]) => key.startsWith(PANE)) ? nextSlide(context) : Infinity
  const panes = panesOf(table, [time - settings.lengthMs, addedUntilOf(table)])
  const { old = [], current = [] } = Object.groupBy(panes, (pane) =>
    pane.time <= time - settings.lengthMs ? 'old' : 'current',
  )
  const leaving = byKeyText(
    merged(
      context,
      old.filter(({ isAdded }) => isAdded),
    ),
  )
  const entering = byKeyText(
    merged(
      context,
      current.filter(({ isAdded }) => !isAdded),
    ),
  )
  for (const key of new Set([...leaving.keys(), ...entering.keys()]))
    forKey(step, key, () => slideTotal(context, key, leaving, entering))
  drop(table, old)
  const hasPanes = table.entries().some(([key]) => key.startsWith(PANE) && key !== ADDED)
  if (entering.size > 0 || !hasPanes) table.set(ADDED, hasPanes ? toEntry(time, '0') : null)
  for (const [key, entry] of table.entries())
    if (!key.startsWith(PANE)) emit([decodeValue(key), decodeValue(valueTextOf(entry))])
  return hasPanes ? nextSlide(context) : Infinity
}

function slideTotal(
  { step, settings, table }: GroupContext<'inverseWindow'>,
  key: string,
  leaving: Map<string, unknown>,
  entering: Map<string, unknown>,
): void {
  const entry = table.get(key)
  // A key that the filter dropped has no total for its old values to leave.
  if (entry === undefined && !entering.has(key)) return
  let total = entry === undefined ? entering.get(key) : decodeValue(valueTextOf(entry))
  if (entry !== undefined && leaving.has(key)) total = settings.inverse(total, leaving.get(key))
  if (entry !== undefined && entering.has(key)) total = step.combine.merge(total, entering.get(key))
  const text = encodeValue(total)
  table.set(key, settings.filter === undefined || settings.filter([decodeValue(key), total]) ? toEntry(0, text) : null)
}
