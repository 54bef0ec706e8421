// The state's part of the stored checkpoint.

import { z } from 'zod'
import type { Committed, OperatorPosition, StatePosition } from '../core/plan.ts'

const count = z.int().min(0)

const operatorSchema = z.object({
  name: z.string(),
  kind: z.string(),
  holds: z.string().optional(),
  version: count,
  tables: z.array(z.object({ name: z.string(), shape: z.enum(['value', 'list', 'map']), table: count })),
  isNew: z.boolean().optional(),
  keys: count,
  nextTimer: z.number().optional(),
  watermark: z.number().optional(),
  lateUntil: z.number().optional(),
  /** The sources that feed its clock. */
  sources: z.array(z.string()).optional(),
  /** Only in version 1, where each operator named every partition. */
  partitions: z.record(z.string(), z.tuple([z.number(), z.number().nullable()])).optional(),
})

export const stateSchema = z.object({
  log: z.discriminatedUnion('store', [
    z.object({ store: z.literal('Kafka'), topic: z.string(), topicId: z.string() }),
    z.object({ store: z.literal('Folder') }),
  ]),
  shards: z.array(z.object({ from: count, until: count, snapshotBytes: count, deltaBytes: count })).min(1),
  heads: z.record(z.string(), z.string()),
  nextTable: count,
  operators: z.array(operatorSchema),
})

/**
 * What a source's partitions have shown of event time, in their stored order: how long before the last batch each had an
 * item, and its latest time. Operators that agree share one entry.
 */
export const clockSchema = z.object({
  of: z.array(z.string()),
  ages: z.array(z.number().nullable()),
  latest: z.array(z.number().nullable()),
})

type StoredState = z.output<typeof stateSchema>
type StoredClock = z.output<typeof clockSchema>

export function clocksOf(
  source: string,
  keys: readonly string[],
  { state, batch }: Committed,
): StoredClock[] | undefined {
  const clocks = new Map<string, StoredClock>()
  for (const { name, clock } of state?.operators ?? []) {
    if (!clock?.sources.includes(source)) continue
    const shown = keys.map((key) => clock.partitions[key])
    const own = {
      ages: shown.map((each) => (each ? batch.time - each[0] : null)),
      latest: shown.map((each) => each?.[1] ?? null),
    }
    const text = JSON.stringify(own)
    clocks.set(text, { of: [...(clocks.get(text)?.of ?? []), name], ...own })
  }
  return clocks.size === 0 ? undefined : [...clocks.values()]
}

export function withoutClocks(state: StatePosition): object {
  return {
    ...state,
    operators: state.operators.map(({ clock, ...operator }) => ({ ...operator, sources: clock?.sources })),
  }
}

export function withClocks(
  state: StoredState,
  bySource: readonly { keys: string[]; own: StoredClock[] }[],
  time: number,
): StatePosition {
  const operators = state.operators.map(({ sources, partitions = {}, ...operator }): OperatorPosition => {
    for (const { keys, own } of bySource) {
      const { ages = [], latest = [] } = own.find(({ of }) => of.includes(operator.name)) ?? {}
      for (const [index, age] of ages.entries())
        if (age !== null) partitions[keys[index]!] = [time - age, latest[index] ?? null]
    }
    return { ...operator, clock: sources && { sources, partitions } }
  })
  return { ...state, operators }
}

const version1Schema = z.looseObject({
  operators: z.array(z.looseObject({ partitions: z.record(z.string(), z.unknown()).optional() })),
})

/** In version 1 each operator had one table of values. What does not look like that is left for the schema to refuse. */
export function stateFromVersion1(state: unknown): unknown {
  const old = version1Schema.safeParse(state).data
  const operators = old?.operators.map(({ table, wakeAt, closedUntil, ...operator }) => ({
    ...operator,
    version: 1,
    tables: [{ name: 'main', shape: 'value', table }],
    nextTimer: wakeAt,
    lateUntil: closedUntil,
    sources: operator.partitions && [...new Set(Object.keys(operator.partitions).map((key) => key.split('/')[0]))],
  }))
  return old ? { ...old, operators } : state
}
