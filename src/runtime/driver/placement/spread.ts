/**
 * Gives each key a slot so that loads are as even as they can be, and moves as few keys as that allows. `taken` is what
 * slots hold already. New keys are dealt out in turn, and an overfull slot gives up some from every stretch of
 * its own, so that each topic is shared.
 */
export function spread(
  keys: readonly string[],
  slots: readonly string[],
  before: ReadonlyMap<string, string>,
  taken: ReadonlyMap<string, number> = new Map(),
): Map<string, string> {
  const held = new Map(slots.map((slot): [string, string[]] => [slot, []]))
  for (const key of keys) held.get(before.get(key) ?? '')?.push(key)
  const entries = Array.from(held, ([slot, kept]) => ({ slot, kept, base: taken.get(slot) ?? 0 }))
  const fill = levelFor(
    keys.length,
    entries.map(({ base }) => base),
  )

  // The fullest slots get the odd keys, so that those need not move.
  const placed = new Map<string, string>()
  let open = entries
    .filter(({ base }) => base <= fill.level)
    .sort((a, b) => b.base + b.kept.length - (a.base + a.kept.length))
    .map(({ slot, kept, base }, rank) => {
      const quota = fill.level - base + (rank < fill.odd ? 1 : 0)
      for (const key of evenly(kept, quota)) placed.set(key, slot)
      return { slot, room: quota - kept.length }
    })

  const homeless = keys.filter((key) => !placed.has(key)).reverse()
  while (homeless.length > 0 && open.length > 0) {
    open = open.filter((entry) => entry.room-- > 0)
    for (const { slot } of open) placed.set(homeless.pop()!, slot)
  }
  return placed
}

function evenly(keys: string[], count: number): string[] {
  if (keys.length <= count) return keys
  return Array.from({ length: count }, (_, index) => keys[Math.floor((index * keys.length) / count)]!)
}

/** The load up to which `count` more keys fill the emptiest slots, and how many keys are then left over. */
function levelFor(count: number, bases: number[]): { level: number; odd: number } {
  bases.sort((a, b) => a - b)
  let total = count
  for (const [index, base] of bases.entries()) {
    total += base
    const level = Math.floor(total / (index + 1))
    if (level < (bases[index + 1] ?? Infinity)) return { level, odd: total % (index + 1) }
  }
  return { level: 0, odd: 0 }
}
