import type { Preference } from '../../core/source.ts'
import { spread } from './spread.ts'

/** A preference may give an executor this many times its even share. */
const MAX_IMBALANCE = 1.5

/**
 * Puts keys where they prefer to be, short of overloading an executor, and spreads the rest.
 * `slots` maps each slot to its executor.
 */
export function prefer(
  keys: readonly string[],
  slots: ReadonlyMap<string, string>,
  preferences: readonly Preference[],
  before: ReadonlyMap<string, string>,
): Map<string, string> {
  const names = [...slots.keys()]
  const slotsOf = Map.groupBy(names, (slot) => slots.get(slot)!)
  const placed = new Map<string, string>()
  const taken = new Map<string, number>()
  const roomOn = (executor: string) => {
    const own = slotsOf.get(executor) ?? []
    const share = Math.ceil((MAX_IMBALANCE * keys.length * own.length) / names.length)
    const most = slotsOf.size > 1 && keys.length > 1 ? Math.min(share, keys.length - 1) : share
    return Math.max(most - own.reduce((total, slot) => total + (taken.get(slot) ?? 0), 0), 0)
  }
  // Those with the fewest places to go choose first.
  for (const preference of preferences.toSorted((a, b) => a.executors.length - b.executors.length)) {
    const executors = new Set(preference.executors)
    const room = preference.executors.reduce((total, executor) => total + roomOn(executor), 0)
    const { there = [], elsewhere = [] } = Object.groupBy(preference.keys, (key) =>
      executors.has(slots.get(before.get(key) ?? '') ?? '') ? 'there' : 'elsewhere',
    )
    const near = names.filter((slot) => executors.has(slots.get(slot)!))
    for (const [key, slot] of spread([...there, ...elsewhere].slice(0, room), near, before, taken)) {
      placed.set(key, slot)
      taken.set(slot, (taken.get(slot) ?? 0) + 1)
    }
  }
  const rest = keys.filter((key) => !placed.has(key))
  // An executor that is full may still have an idle core.
  const open = new Set([...slotsOf.keys()].filter((executor) => placed.size === 0 || roomOn(executor) > 0))
  const others = names.filter((slot) => open.size === 0 || open.has(slots.get(slot)!))
  for (const [key, slot] of spread(rest, others, before, taken)) placed.set(key, slot)
  return placed
}
