import { MAX_PIECES, PIECES } from './layout'

/** Notes where each piece ends, and returns their number, or -1 if there are too many. */
export function split(start: i32, end: i32, separator: i32): i32 {
  const wanted = i8x16.splat(i8(separator))
  let count = 0
  for (let at = start; at < end; at += 16) {
    let hits = i8x16.bitmask(i8x16.eq(v128.load(at), wanted)) & ((1 << min(end - at, 16)) - 1)
    if (count + 17 > MAX_PIECES) return -1
    for (; hits !== 0; hits &= hits - 1) store<i32>(PIECES + 4 * count++, at + ctz(hits))
  }
  store<i32>(PIECES + 4 * count, end)
  return count + 1
}
