// The module behind src/kafka/records/lz4-block.ts.

/** Producers write blocks of 64 KiB. */
export const BLOCK_BYTES: i32 = 64 * 1024
/** Copies go 16 bytes at a time, and may run into the slack after each area. */
export const INPUT: i32 = 1024
export const OUTPUT: i32 = INPUT + BLOCK_BYTES + 64
export const END: i32 = OUTPUT + BLOCK_BYTES + 64

/** Returns the output's length, or -1 for a block that is damaged, is larger, or refers to an earlier one. */
export function decode(length: i32): i32 {
  const inputEnd = INPUT + length
  const outputEnd = OUTPUT + BLOCK_BYTES
  let from = INPUT
  let to = OUTPUT
  while (from < inputEnd) {
    const token = i32(load<u8>(from++))
    let count = token >> 4
    for (let more = count === 15 ? 255 : 0; more === 255 && from <= inputEnd; count += more) more = load<u8>(from++)
    if (from + count > inputEnd || to + count > outputEnd) return -1
    copy(to, from, count)
    from += count
    to += count
    if (from === inputEnd) break
    const distance = i32(load<u16>(from))
    from += 2
    count = token & 15
    for (let more = count === 15 ? 255 : 0; more === 255 && from <= inputEnd; count += more) more = load<u8>(from++)
    count += 4
    if (from > inputEnd || distance === 0 || to - distance < OUTPUT || to + count > outputEnd) return -1
    if (distance >= 16) copy(to, to - distance, count)
    else for (let at = to; at < to + count; at++) store<u8>(at, load<u8>(at - distance))
    to += count
  }
  return to - OUTPUT
}

function copy(to: i32, from: i32, count: i32): void {
  let done = 0
  do {
    v128.store(to + done, v128.load(from + done))
    done += 16
  } while (done < count)
}
