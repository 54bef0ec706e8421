// The state's part of the stored checkpoint.

import { z } from 'zod'
import type { ClockPosition, Committed, StatePosition } from '../core/plan.ts'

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
  hold: z.number().optional(),
  mark: z.number().optional(),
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
  clocks: z.array(
    z.object({
      name: z.string(),
      sources: z.array(z.string()),
      /** Only from version 1, where each operator named every partition. */
      partitions: z.record(z.string(), z.tuple([z.number(), z.number().nullable()])).optional(),
    }),
  ),
})

/**
 * What a source's partitions have shown of event time, in their stored order: how long before the last batch each had an
 * item, and its latest time. Clocks that agree share one entry.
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
  for (const { name, sources, partitions } of state?.clocks ?? []) {
    if (!sources.includes(source)) continue
    const shown = keys.map((key) => partitions[key])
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
  return { ...state, clocks: state.clocks.map(({ name, sources }) => ({ name, sources })) }
}

export function withClocks(
  state: StoredState,
  bySource: readonly { keys: string[]; own: StoredClock[] }[],
  time: number,
): StatePosition {
  const clocks = state.clocks.map(({ name, sources, partitions = {} }): ClockPosition => {
    for (const { keys, own } of bySource) {
      const { ages = [], latest = [] } = own.find(({ of }) => of.includes(name)) ?? {}
      for (const [index, age] of ages.entries())
        if (age !== null) partitions[keys[index]!] = [time - age, latest[index] ?? null]
    }
    return { name, sources, partitions }
  })
  return { ...state, clocks }
}

const version1Schema = z.looseObject({
  operators: z.array(
    z.looseObject({ wakeAt: z.number().optional(), partitions: z.record(z.string(), z.unknown()).optional() }),
  ),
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
    hold: operator.partitions && wakeAt !== undefined ? Math.ceil(wakeAt) - 1 : undefined,
  }))
  const clocks = old?.operators.flatMap(({ name, partitions }) =>
    partitions
      ? { name, sources: [...new Set(Object.keys(partitions).map((key) => key.split('/')[0]))], partitions }
      : [],
  )
  return old ? { ...old, operators, clocks } : state
}
