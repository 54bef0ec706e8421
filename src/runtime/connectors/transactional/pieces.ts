// How a part that cannot be written whole is taken apart. An item is refused only if it fails in a call of its own, so
// a write that fails for its size blames nobody.

/** The items from one index up to another. */
export type ItemSpan = [from: number, until: number]
export type Refusal = [index: number, error: unknown]

export interface Found {
  /** What can be written, one call each. */
  pieces: ItemSpan[]
  refused: Refusal[]
}

/** Goes through the items once, in pieces that halve after a failure and double after a success. */
export async function cutIntoPieces(
  count: number,
  limit: number,
  errorOf: (piece: ItemSpan) => Promise<unknown>,
): Promise<Found> {
  const found: Found = { pieces: [], refused: [] }
  for (let from = 0, size = Math.ceil(count / 2); from < count && found.refused.length < limit; ) {
    const until = Math.min(from + size, count)
    const error = await errorOf([from, until])
    if (error === undefined) {
      found.pieces.push([from, until])
      ;[from, size] = [until, 2 * size]
    } else if (until - from > 1) size = Math.ceil((until - from) / 2)
    else found.refused.push([from++, error])
  }
  return found
}

/** Finds the items that fail only after others, such as two with one key. `firstFailing` writes the pieces in turn. */
export async function findConflicts(
  given: readonly ItemSpan[],
  limit: number,
  firstFailing: (pieces: readonly ItemSpan[]) => Promise<Refusal | undefined>,
): Promise<Found> {
  const found: Found = { pieces: [...given], refused: [] }
  while (found.refused.length < limit) {
    const failure = await firstFailing(found.pieces)
    if (failure === undefined) break
    const [from, until] = found.pieces[failure[0]]!
    const singles = Array.from({ length: until - from }, (_, index): ItemSpan => [from + index, from + index + 1])
    if (singles.length === 1) found.refused.push([from, failure[1]])
    found.pieces = found.pieces.flatMap((piece, index) =>
      index !== failure[0] ? [piece] : singles.length > 1 ? singles : [],
    )
  }
  return found
}
