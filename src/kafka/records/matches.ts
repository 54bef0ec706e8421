const HASH_BITS = 14
export const MIN_MATCH = 4

/** By the hash of four bytes, where they last started, plus one. */
const table = new Uint32Array(2 ** HASH_BITS)

/** Literals from `start` up to `at`, then `length` bytes that repeat those `distance` earlier. */
export type OnMatch = (start: number, at: number, distance: number, length: number) => void

/**
 * The greedy search that Snappy and LZ4 share, in a block of up to 64 KiB. The last 12 bytes start no match and the last
 * 5 are in none, as LZ4 demands. Returns where the closing literals start.
 */
export function findMatches(block: Buffer, onMatch: OnMatch): number {
  table.fill(0)
  let start = 0
  for (let at = 0; at < block.length - 12; ) {
    const word = block.readInt32LE(at)
    const slot = Math.imul(word, 0x9e3779b1) >>> (32 - HASH_BITS)
    const earlier = table[slot]! - 1
    table[slot] = at + 1
    if (earlier < 0 || block.readInt32LE(earlier) !== word) {
      // Data that does not compress is skipped through ever faster.
      at += 1 + ((at - start) >>> 6)
      continue
    }
    let length = MIN_MATCH
    while (at + length < block.length - 5 && block[earlier + length] === block[at + length]) length++
    onMatch(start, at, at - earlier, length)
    start = at += length
  }
  return start
}

export function blocksOf(input: Buffer, size: number): Buffer[] {
  return Array.from({ length: Math.ceil(input.length / size) }, (_, index) =>
    input.subarray(index * size, (index + 1) * size),
  )
}
