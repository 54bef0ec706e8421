import { blockAt, isSame } from './blocks'
import { ENTRIES, MAX_STRING_BYTES, MAX_STRINGS, PIECE_IDS, PIECES, SLOT_COUNT, SLOTS } from './layout'

/** Strings that were made to collide cost this many steps at most, and are then not kept. */
const MAX_PROBES = 16

// oxlint-disable-next-line no-loss-of-precision -- It is a 64-bit integer here.
const SCRAMBLE: u64 = 0x9e3779b97f4a7c15

/** Few strings get few slots, which then stay in the processor's cache. */
const FIRST_SLOT_COUNT = 1024

let slotCount = FIRST_SLOT_COUNT
let count = 0
let free = ENTRIES

/** The number of these bytes. New ones get 0, 1, 2 and so on, or -1 if there is no room. */
export function intern(start: i32, end: i32): i32 {
  const slot = inline.always(slotOf(start, end - start))
  if (slot === 0) return -1
  const entry = load<i32>(slot)
  return entry === 0 ? add(slot, start, end - start) : load<i32>(entry, 4)
}

/** Notes the numbers of a split's pieces, and returns how many come before the first that has none. */
export function findPieces(start: i32, pieces: i32): i32 {
  let at = start
  for (let piece = 0; piece < pieces; piece++) {
    const end = load<i32>(PIECES + 4 * piece)
    const slot = end - at <= MAX_STRING_BYTES ? inline.always(slotOf(at, end - at)) : 0
    if (slot === 0 || load<i32>(slot) === 0) return piece
    store<i32>(PIECE_IDS + 4 * piece, load<i32>(load<i32>(slot), 4))
    at = end + 1
  }
  return pieces
}

export function forget(): void {
  memory.fill(SLOTS, 0, slotCount * 4)
  count = 0
  free = ENTRIES
}

/** The slot that has these bytes, or else a free one for them, or 0. */
function slotOf(start: i32, length: i32): i32 {
  let hash = mixed(u64(length), blockAt(start, length))
  for (let at = 16; at < length; at += 16) hash = mixed(hash, blockAt(start + at, length - at))
  const first = i32(hash >> 48)
  for (let probe = 0; probe < MAX_PROBES; probe++) {
    const slot = SLOTS + ((first + probe) & (slotCount - 1)) * 4
    const entry = load<i32>(slot)
    if (entry === 0 || (load<i32>(entry) === length && inline.always(isSame(start, length, entry + 8)))) return slot
  }
  return 0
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
  if (4 * ++count > slotCount && slotCount < SLOT_COUNT) doubleSlots()
  return count - 1
}

/** An entry that finds no slot keeps its number, and its string gets another when it comes again. */
function doubleSlots(): void {
  slotCount *= 2
  memory.fill(SLOTS, 0, slotCount * 4)
  for (let entry = ENTRIES; entry < free; entry += 8 + ((max(load<i32>(entry), 1) + 15) & ~15)) {
    const slot = slotOf(entry + 8, load<i32>(entry))
    if (slot !== 0) store<i32>(slot, entry)
  }
}
