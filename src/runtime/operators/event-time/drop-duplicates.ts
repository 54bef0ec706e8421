import { asDuration } from '../../../api/checks.ts'
import { keyTextAt } from '../../core/combiner.ts'
import type { Chain } from '../../core/graph.ts'
import { dueBy, earliestIn, type KeyedContext, type KeyedOperator, type StateKey } from '../../core/operator.ts'
import { sideOf } from '../per-item.ts'
import { STORED_OPTIONS, versioned } from '../versions.ts'
import {
  admit,
  convertEvents,
  EVENTS_BY_KEY,
  type Event,
  emitterOf,
  eventsByKey,
  type OrderOptions,
  timingOf,
  WAITING,
  Waiting,
} from './events.ts'
import type { ResultsAndLate } from './late.ts'

export interface DropDuplicatesOptions<Item> extends OrderOptions {
  /** Items with equal keys are duplicates. Default: the whole item. */
  key?: (item: Item) => unknown
  /** How long after a key's first item others are dropped. Without it, every key is kept for ever. */
  within?: string
}

interface Settings {
  name: string
  withinMs: number
  isOnEventTime: boolean
  waits: boolean
}

export function dropDuplicates(chain: Chain, options: DropDuplicatesOptions<never>): ResultsAndLate {
  const { key = (item: unknown) => item, within } = chain.options(options, [
    'key',
    'within',
    'order',
    ...STORED_OPTIONS,
  ])
  const { isOnEventTime, waits } = timingOf(chain, options)
  const name = chain.storedName(options.name)
  const withinMs = within === undefined ? Infinity : asDuration(within, 'within')
  const settings = { name, withinMs, isOnEventTime, waits }
  const admitted = admit(chain, { name, isOnEventTime, keyOf: chain.fn(key) })
  const results = admitted.add({
    role: 'keyed',
    exchange: EVENTS_BY_KEY,
    state: {
      name,
      kind: `dropDuplicates on ${isOnEventTime ? 'event' : 'batch'} time`,
      handles: { ...WAITING, seen: 'value' },
      ...versioned(chain, options, { '#waiting': convertEvents }),
      eventTime: isOnEventTime ? { latenessMs: 0 } : undefined,
    },
    open: (context) => operatorOf(settings, context),
  })
  return { results, late: () => sideOf(admitted) }
}

/** A key's entry has the time of the item that passed last, and nothing else. */
function operatorOf({ name, withinMs, isOnEventTime, waits }: Settings, context: KeyedContext): KeyedOperator {
  const seen = context.state.value('seen')
  const waiting = new Waiting(context)
  const now = isOnEventTime ? context.watermark : context.batchTime
  const pass = (key: StateKey, events: readonly Event[]) => {
    const before = seen.timeOf(key)
    let first = before
    const emit = emitterOf(context, name, key)
    for (const event of events)
      if (first === undefined || event[0] - first >= withinMs) emit((first = event[0]), event[4])
    if (first! + withinMs <= now) seen.delete(key)
    else if (first !== before) seen.setText(key, '0', first)
  }
  return {
    onInput(pairs) {
      const until = waits && context.endOfTime === undefined ? now : Infinity
      for (const [key, events] of waiting.release(waits ? eventsByKey(pairs) : new Map<StateKey, Event[]>(), until))
        pass(key, events)
      if (!waits) pairs.values.forEach((events, index) => pass(keyTextAt(pairs, index), events as Event[]))
    },
    end() {
      const hold = waiting.earliest
      if (withinMs === Infinity) return { nextTimer: hold + 1, hold }
      for (const { key } of dueBy(seen, now - withinMs)) seen.delete(key)
      return { nextTimer: Math.min(hold + 1, earliestIn(seen) + withinMs), hold }
    },
  }
}
