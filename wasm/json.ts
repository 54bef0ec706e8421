// Checks a JSON object as strictly as JSON.parse does, and notes where its declared fields are. Whatever it does not
// accept is left to JSON.parse, so it may refuse too much but never too little.
// Each function takes a position and returns the one after what it has read, or 0 to refuse.

import { blockAt, isSame } from './blocks'
import {
  BY_LENGTH,
  FOUND,
  LEAD_SIZE,
  LEADS,
  MAX_FIELDS,
  MAX_LEAD_BYTES,
  MAX_NAME_BYTES,
  NAMES,
  NUMBERS,
} from './layout'

/** A string without escapes. */
export const TEXT: i32 = 1
/** A whole number of up to 15 digits, whose value is in NUMBERS. */
export const WHOLE: i32 = 2
export const TRUE: i32 = 3
export const FALSE: i32 = 4
export const NULL: i32 = 5
export const OTHER_NUMBER: i32 = 6
/** An object, an array, or a string with escapes. */
export const OTHER: i32 = 7

const MAX_DEPTH = 64
const QUOTE = 0x22
const PLUS = 0x2b
const COMMA = 0x2c
const MINUS = 0x2d
const POINT = 0x2e
const ZERO = 0x30
const COLON = 0x3a
const OPEN_ARRAY = 0x5b
const BACKSLASH = 0x5c
const OPEN_OBJECT = 0x7b
/** Each bracket's partner is this far on. */
const TO_CLOSE = 2
const LOWER_CASE = 0x20

let fieldCount = 0
/** Of the value that was read last. */
let kind = 0
let whole: f64 = 0

/** The name must already be in its place in NAMES. */
export function declareField(length: i32): void {
  store<u64>(BY_LENGTH + length * 8, load<u64>(BY_LENGTH + length * 8) | (u64(1) << u64(fieldCount++)))
}

export function scan(start: i32, end: i32): bool {
  for (let field = 0; field < fieldCount; field++) store<i32>(FOUND + field * 16, 0)
  // No JSON holds a zero byte, so with one at the end nothing has to check its bounds.
  const saved = load<u8>(end)
  store<u8>(end, 0)
  const at = fields(space(start))
  const isWhole = at !== 0 && space(at) === end
  store<u8>(end, saved)
  return isWhole
}

// A member's lead is all that comes between the value before it and its own, such as `,"name":`. A topic's records mostly
// have the same leads in the same order, so one comparison with the last record's takes the place of reading each.
function fields(start: i32): i32 {
  if (byteAt(start) !== OPEN_OBJECT) return 0
  let at = start + 1
  for (let lead = LEADS; at !== 0; lead = min(lead + LEAD_SIZE, LEADS + (MAX_FIELDS - 1) * LEAD_SIZE)) {
    const length = load<i32>(lead)
    if (length !== 0 && inline.always(isSame(at, length, lead + 8))) at += length
    else {
      const next = space(at)
      if (byteAt(next) === OPEN_OBJECT + TO_CLOSE) return next + 1
      at = readLead(at, lead)
      if (at === 0) return 0
    }
    const from = space(at)
    at = byteAt(from) === QUOTE ? inline.always(text(from)) : value(from, 0)
    const field = load<i32>(lead, 4)
    if (field >= 0) note(field, from, at)
  }
  return 0
}

/** Remembers the lead at `lead`, up to its colon. Of one that is too long, only the field is kept. */
function readLead(start: i32, lead: i32): i32 {
  let at = space(start)
  if (lead !== LEADS) {
    if (byteAt(at) !== COMMA) return 0
    at = space(at + 1)
  }
  if (byteAt(at) !== QUOTE) return 0
  const nameEnd = plainEnd(at + 1)
  if (byteAt(nameEnd) !== QUOTE) return 0
  const end = space(nameEnd + 1) + 1
  if (byteAt(end - 1) !== COLON) return 0
  const length = end - start <= MAX_LEAD_BYTES ? end - start : 0
  store<i32>(lead, length)
  store<i32>(lead, fieldNamed(at + 1, nameEnd - at - 1), 4)
  for (let from = 0; from < length; from += 16) v128.store(lead + from, blockAt(start + from, length - from), 8)
  return end
}

function note(field: i32, start: i32, end: i32): void {
  store<i32>(FOUND + field * 16, kind)
  store<i32>(FOUND + field * 16, start, 4)
  store<i32>(FOUND + field * 16, end, 8)
  store<f64>(NUMBERS + field * 8, whole)
}

function fieldNamed(start: i32, length: i32): i32 {
  if (length > MAX_NAME_BYTES) return -1
  for (let fields = load<u64>(BY_LENGTH + length * 8); fields !== 0; fields &= fields - 1) {
    const field = i32(ctz(fields))
    if (inline.always(isSame(start, length, NAMES + field * (MAX_NAME_BYTES + 1)))) return field
  }
  return -1
}

function value(at: i32, depth: i32): i32 {
  const first = byteAt(at)
  if (first === QUOTE) return text(at)
  if (first === MINUS || isDigit(first)) return number(at)
  if (first === OPEN_OBJECT || first === OPEN_ARRAY) return depth === MAX_DEPTH ? 0 : members(at, depth + 1)
  // "true", "null" and "fals", read as little-endian integers.
  const word = load<u32>(at)
  kind = word === 0x65757274 ? TRUE : word === 0x6c6c756e ? NULL : FALSE
  if (kind !== FALSE) return at + 4
  return word === 0x736c6166 && byteAt(at + 4) === 0x65 ? at + 5 : 0
}

function members(start: i32, depth: i32): i32 {
  const close = byteAt(start) + TO_CLOSE
  let at = space(start + 1)
  for (let hasMore = byteAt(at) !== close; hasMore; ) {
    if (byteAt(start) === OPEN_OBJECT) at = name(at)
    if (at !== 0) at = value(at, depth)
    if (at === 0) return 0
    at = space(at)
    hasMore = byteAt(at) === COMMA
    if (hasMore) at = space(at + 1)
  }
  kind = OTHER
  return byteAt(at) === close ? at + 1 : 0
}

function name(start: i32): i32 {
  const end = byteAt(start) === QUOTE ? text(start) : 0
  if (end === 0) return 0
  const at = space(end)
  return byteAt(at) === COLON ? space(at + 1) : 0
}

function text(start: i32): i32 {
  const at = plainEnd(start + 1)
  kind = TEXT
  return byteAt(at) === QUOTE ? at + 1 : escapedText(at)
}

function escapedText(start: i32): i32 {
  let at = start
  kind = OTHER
  while (byteAt(at) === BACKSLASH) {
    const escaped = byteAt(at + 1)
    // "u" takes four hexadecimal digits.
    const isUnit = escaped === 0x75 && isHex(at + 2) && isHex(at + 3) && isHex(at + 4) && isHex(at + 5)
    if (!isUnit && !isShortEscape(escaped)) return 0
    at = plainEnd(at + (isUnit ? 6 : 2))
  }
  return byteAt(at) === QUOTE ? at + 1 : 0
}

/** The first quote, backslash or control character. */
function plainEnd(start: i32): i32 {
  let at = start - 16
  let stops = 0
  do {
    at += 16
    const bytes = v128.load(at)
    const marks = v128.or(i8x16.eq(bytes, i8x16.splat(i8(QUOTE))), i8x16.eq(bytes, i8x16.splat(i8(BACKSLASH))))
    stops = i8x16.bitmask(v128.or(marks, i8x16.le_u(bytes, i8x16.splat(0x1f))))
  } while (stops === 0)
  return at + ctz(stops)
}

function number(start: i32): i32 {
  const first = byteAt(start) === MINUS ? start + 1 : start
  let at = first
  let total: i64 = 0
  for (; isDigit(byteAt(at)); at++) total = total * 10 + i64(byteAt(at) - ZERO)
  if (at === first || (byteAt(first) === ZERO && at > first + 1)) return 0
  const wholeEnd = at
  if (byteAt(at) === POINT) at = digits(at + 1)
  // "e" or "E".
  if (at !== 0 && (byteAt(at) | LOWER_CASE) === 0x65)
    at = digits(byteAt(at + 1) === PLUS || byteAt(at + 1) === MINUS ? at + 2 : at + 1)
  kind = at === wholeEnd && at - first <= 15 ? WHOLE : OTHER_NUMBER
  whole = first === start ? f64(total) : -f64(total)
  return at
}

function digits(start: i32): i32 {
  let at = start
  while (isDigit(byteAt(at))) at++
  return at === start ? 0 : at
}

function space(start: i32): i32 {
  return byteAt(start) > 0x20 ? start : longSpace(start)
}

function longSpace(start: i32): i32 {
  let at = start
  while (byteAt(at) === 0x20 || byteAt(at) === 0x0a || byteAt(at) === 0x0d || byteAt(at) === 0x09) at++
  return at
}

/** One of " \ / b f n r t. */
function isShortEscape(byte: i32): bool {
  if (byte === QUOTE || byte === BACKSLASH || byte === 0x2f) return true
  return byte === 0x62 || byte === 0x66 || byte === 0x6e || byte === 0x72 || byte === 0x74
}

function isHex(at: i32): bool {
  return isDigit(byteAt(at)) || u32((byteAt(at) | LOWER_CASE) - 0x61) < 6
}

function isDigit(byte: i32): bool {
  return u32(byte - ZERO) < 10
}

function byteAt(at: i32): i32 {
  return load<u8>(at)
}
