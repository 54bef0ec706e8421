/** The candidate that `name` was most likely meant to be, if any is close. */
export function nearest(name: string, candidates: Iterable<string>): string | undefined {
  const typed = name.trim().toLowerCase().slice(0, 100)
  let best: string | undefined
  let bestCost = Math.max(2, Math.floor(typed.length / 3)) + 1
  for (const candidate of candidates) {
    const known = candidate.toLowerCase()
    const contained = Math.min(typed.length, known.length) >= 4 && (known.includes(typed) || typed.includes(known))
    const cost = Math.min(editDistance(typed, known), contained ? 2.5 : Infinity)
    if (cost < bestCost) [best, bestCost] = [candidate, cost]
  }
  return best
}

/** A sentence that points from a wrong name to the right one, or lists the choices. */
export function suggestion(name: string, candidates: readonly string[]): string {
  const match = nearest(name, candidates)
  return match === undefined ? `Expected one of: ${candidates.join(', ')}.` : `Did you mean "${match}"?`
}

function editDistance(a: string, b: string): number {
  let above = Array.from({ length: b.length + 1 }, (_, index) => index)
  for (let i = 0; i < a.length; i++) {
    const row = [i + 1]
    for (let j = 0; j < b.length; j++) {
      row.push(Math.min(above[j + 1]! + 1, row[j]! + 1, above[j]! + (a[i] === b[j] ? 0 : 1)))
    }
    above = row
  }
  return above[b.length]!
}
