/**
 * PreferConsistent: gives each key a slot so that loads differ by at most one, and moves as few keys as that allows.
 * New keys are dealt out in turn, and an overfull slot gives up its last ones.
 */
export function place(
  keys: readonly string[],
  slots: readonly string[],
  before: ReadonlyMap<string, string>,
): Map<string, string> {
  const held = new Map(slots.map((slot): [string, string[]] => [slot, []]))
  for (const key of keys) held.get(before.get(key) ?? '')?.push(key)

  // The fullest slots get the odd keys, so that those need not move.
  const share = Math.floor(keys.length / slots.length)
  const placed = new Map<string, string>()
  let open = [...held]
    .sort(([, a], [, b]) => b.length - a.length)
    .map(([slot, kept], rank) => {
      const quota = share + (rank < keys.length % slots.length ? 1 : 0)
      for (const key of kept.slice(0, quota)) placed.set(key, slot)
      return { slot, room: quota - kept.length }
    })

  const homeless = keys.filter((key) => !placed.has(key)).reverse()
  while (homeless.length > 0 && open.length > 0) {
    open = open.filter((entry) => entry.room-- > 0)
    for (const { slot } of open) placed.set(homeless.pop()!, slot)
  }
  return placed
}
