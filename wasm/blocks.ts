/** Sixteen bytes, of which those past `left` are cleared. */
export function blockAt(at: i32, left: i32): v128 {
  const lanes = i8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15)
  return v128.and(v128.load(at), i8x16.lt_s(lanes, i8x16.splat(i8(left))))
}

/** Whether up to 127 bytes equal those at `padded`, which are followed by zeros up to a multiple of 16. */
export function isSame(start: i32, length: i32, padded: i32): bool {
  let differences = v128.xor(blockAt(start, length), v128.load(padded))
  for (let at = 16; at < length; at += 16)
    differences = v128.or(differences, v128.xor(blockAt(start + at, length - at), v128.load(padded + at)))
  return !v128.any_true(differences)
}
