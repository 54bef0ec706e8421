// A table is the latest value of each key. It has no state of its own: each join keeps its own copy.

import { asChoice, invalidJob } from '../../../api/checks.ts'
import { Chain } from '../../core/graph.ts'
import type { KeyedContext, KeyedOperator, StateKey } from '../../core/operator.ts'
import { decodeValue } from '../../core/values.ts'
import { sideOf, union } from '../per-item.ts'
import { type Lens, STORED_OPTIONS, type StoredOptions, versioned, WHOLE_VALUE } from '../versions.ts'
import { hasEventTime } from './clock.ts'
import {
  admit,
  convertEvents,
  EVENTS_BY_KEY,
  type Event,
  emitterOf,
  eventsByKey,
  storing,
  WAITING,
  Waiting,
  type WaitingOptions,
  withWaitingItems,
} from './events.ts'
import type { ResultsAndLate } from './late.ts'

/** `name`, `version` and `migrate` default to the table's. */
export interface JoinTableOptions extends StoredOptions, WaitingOptions {
  /** `left` keeps an item whose key the table lacks, with `undefined` for the table's value. */
  outer?: 'left'
}

export interface TableOptions extends StoredOptions {
  /** Values are objects, and a field that an update lacks keeps its value, as a change's `unchanged` columns must. */
  partial?: boolean
}

/** A table as the graph knows it. */
export interface TableSide extends TableOptions {
  updates: Chain
  /** The step that admits the updates to each join so far. */
  joins: Chain[]
}

const [TABLE, STREAM] = [0, 1]

const LENSES: Record<string, Lens> = {
  table: WHOLE_VALUE,
  '#waiting': (row, convert) =>
    convertEvents(row, (old) => (old === null || old === undefined ? old : convert(old)), TABLE),
}

interface Settings {
  name: string
  isOuter: boolean
  isPartial: boolean
  isOnEventTime: boolean
}

export function joinTable(chain: Chain, table: TableSide, options: JoinTableOptions): ResultsAndLate {
  const {
    outer,
    name: given,
    version = table.version,
    migrate = table.migrate,
    migrateItem,
  } = chain.options(options, ['outer', ...STORED_OPTIONS, 'migrateItem'])
  const { joins } = table
  const updates = new Chain(chain.graph, table.updates.step, chain.label, true)
  // An item can see the table as of its own time only if both have one.
  const isOnEventTime =
    [chain, updates].every(({ step }) => step.time.parents) && hasEventTime(chain) && hasEventTime(updates)
  const name = chain.storedName(
    given ?? (table.name && (joins.length === 0 ? table.name : `${table.name}-${joins.length + 1}`)),
  )
  const settings = {
    name,
    isOnEventTime,
    isPartial: table.partial === true,
    isOuter: outer !== undefined && asChoice(outer, 'outer', ['left']) === 'left',
  }
  const items = admit(chain, { name, isOnEventTime, input: STREAM })
  joins.push(admit(updates, { name, isOnEventTime, input: TABLE, passesLate: true }))
  const results = union(items, [joins.at(-1)!]).add({
    role: 'keyed',
    exchange: EVENTS_BY_KEY,
    keepsTimeOf: chain.step,
    state: {
      name,
      kind: isOnEventTime ? 'joinTable on event time' : 'joinTable',
      handles: { ...WAITING, table: 'value' },
      ...withWaitingItems(chain, versioned(chain, { version, migrate }, LENSES), migrateItem, STREAM),
      eventTime: isOnEventTime ? { latenessMs: 0 } : undefined,
      sides: { table: updates.step, stream: chain.step },
    },
    open: (context) => operatorOf(settings, context),
  })
  return { results, late: () => sideOf(items) }
}

export function lateUpdates({ joins }: TableSide): Chain {
  const [first, ...others] = joins.map(sideOf)
  if (first === undefined)
    throw invalidJob("A table's late() must come after the joinTable() that its updates are late for.")
  return union(first, others)
}

/**
 * On event time, updates wait for the watermark along with the items. So the stored table is always as of the watermark,
 * and needs no history. An entry's time is that of its update.
 */
function operatorOf({ name, isOuter, isPartial, isOnEventTime }: Settings, context: KeyedContext): KeyedOperator {
  const table = context.state.value('table')
  const waiting = new Waiting(context)
  const keepingStamp = (time: number, item: unknown, [, , lane, place]: Event) => {
    Object.assign(context.stamp, { time, lane, place })
    context.emit(item)
  }
  const update = (key: StateKey, [time, , , , value]: Event) => {
    // An update that is late must not replace a newer one.
    if (isOnEventTime && time < (table.timeOf(key) ?? -Infinity)) return
    if (value === null || value === undefined) table.delete(key)
    else table.set(key, isPartial ? { ...(table.get(key) as object), ...value } : value, isOnEventTime ? time : 0)
  }
  const join = (keyText: StateKey, events: readonly Event[]) => {
    const key = decodeValue(keyText)
    const emit = isOnEventTime ? emitterOf(context, name, keyText) : keepingStamp
    let current: { value: unknown } | undefined
    for (const event of events) {
      if (event[1] === TABLE) {
        storing(context, keyText, [event], ([fit]) => update(keyText, fit!))
        current = undefined
        continue
      }
      current ??= { value: table.get(keyText) }
      if (current.value !== undefined || isOuter) emit(event[0], [key, [event[4], current.value]], event)
    }
  }
  return {
    onInput(pairs) {
      const fresh = eventsByKey(pairs)
      if (isOnEventTime) waiting.release(fresh, context.endOfTime === undefined ? context.watermark : Infinity)
      for (const [key, events] of fresh) join(key, isOnEventTime ? events : events.sort((a, b) => a[1] - b[1]))
    },
    end: () => ({ nextTimer: waiting.earliest + 1, hold: waiting.earliest }),
  }
}
