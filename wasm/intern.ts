import { blockAt, isSame } from './blocks'
import { ENTRIES, MAX_STRINGS, SLOT_COUNT, SLOTS } from './layout'

/** Strings that were made to collide cost this many steps at most, and are then not kept. */
const MAX_PROBES = 16

// oxlint-disable-next-line no-loss-of-precision -- It is a 64-bit integer here.
const SCRAMBLE: u64 = 0x9e3779b97f4a7c15

let count = 0
let free = ENTRIES

/** The same number for the same bytes. New ones get 0, 1, 2 and so on, or -1 if there is no room. */
export function intern(start: i32, end: i32): i32 {
  const length = end - start
  let hash = mixed(u64(length), blockAt(start, length))
  for (let at = 16; at < length; at += 16) hash = mixed(hash, blockAt(start + at, length - at))
  const first = i32(hash >> 48)
  for (let probe = 0; probe < MAX_PROBES; probe++) {
    const slot = SLOTS + ((first + probe) & (SLOT_COUNT - 1)) * 4
    const entry = load<i32>(slot)
    if (entry === 0) return add(slot, start, length)
    if (load<i32>(entry) === length && inline.always(isSame(start, length, entry + 8))) return load<i32>(entry, 4)
  }
  return -1
}

export function forget(): void {
  memory.fill(SLOTS, 0, SLOT_COUNT * 4)
  count = 0
  free = ENTRIES
}

function mixed(hash: u64, block: v128): u64 {
  const low = (rotl(hash, 29) ^ i64x2.extract_lane(block, 0)) * SCRAMBLE
  return (rotl(low, 29) ^ i64x2.extract_lane(block, 1)) * SCRAMBLE
}

/** An entry is a length, a number, and the bytes. */
function add(slot: i32, start: i32, length: i32): i32 {
  if (count === MAX_STRINGS) return -1
  store<i32>(slot, free)
  store<i32>(free, length)
  store<i32>(free, count, 4)
  free += 8
  for (let at = 0; at < max(length, 1); at += 16, free += 16) v128.store(free, blockAt(start + at, length - at))
  return count++
}
