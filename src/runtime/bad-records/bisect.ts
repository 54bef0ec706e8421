/** The indexes of the items that make `errorOf` fail, with their errors. It stops at `limit` of them. */
export async function bisect(
  count: number,
  limit: number,
  errorOf: (indexes: number[]) => Promise<unknown>,
): Promise<[index: number, error: unknown][]> {
  const all = Array.from({ length: count }, (_, index) => index)
  const found: [number, unknown][] = []
  // `before` are good items to try along, for those that fail only together, such as two with one key.
  const search = async (indexes: number[], before: number[] | undefined): Promise<void> => {
    const error = found.length < limit ? await errorOf([...(before ?? []), ...indexes]) : undefined
    if (error === undefined) return
    if (indexes.length === 1) return void found.push([indexes[0]!, error])
    const [left, right] = [indexes.slice(0, indexes.length >> 1), indexes.slice(indexes.length >> 1)]
    await search(left, before)
    const bad = new Set(found.map(([index]) => index))
    await search(right, before && [...before, ...left.filter((index) => !bad.has(index))])
  }
  await search(all, undefined)
  if (found.length === 0) await search(all, [])
  return found
}
