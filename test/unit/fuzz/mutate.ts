const EDGES = [0, 1, 0x7f, 0x80, 0xff, 0x7fff, 0xffff, 0x7fffffff, 0x80000000, 0xffffffff]
const WORDS = [
  '"',
  "'",
  '\\',
  '{',
  '}',
  '[',
  ']',
  ',',
  ':',
  ';',
  '=',
  '-',
  '0',
  '1e999',
  'null',
  '/*',
  '${',
  '\\u',
  ' ',
  '\n',
]
const MAX_BYTES = 2 ** 17

/** Returns a function from `n` to a whole number below it. */
export function randomFrom(seed) {
  let state = seed >>> 0
  return (n) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0
    return Math.floor((state / 2 ** 32) * n)
  }
}

const pick = (items, random) => items[random(items.length)]

/** Each gives how many bytes to remove at a place, and what to put there. */
const EDITS = [
  (rest, random) => [1, Buffer.of(rest[0] ^ (1 << random(8)))],
  (_, random) => [1, Buffer.of(random(256))],
  (_, random) => [random(9), Buffer.alloc(0)],
  (rest) => [rest.length, Buffer.alloc(0)],
  (_, random) => [random(2), Buffer.from(pick(WORDS, random))],
  (_, random) => [4, Buffer.from(Uint32Array.of(pick(EDGES, random)).buffer).swap32()],
  (_, random) => [4, Buffer.from(Uint32Array.of(pick(EDGES, random)).buffer)],
  (_, random) => [random(10), Buffer.alloc(random(10), 0xff)],
  (rest, random) => [0, rest.subarray(0, random(80))],
  // Long repeats find deep recursion and quadratic time.
  (rest, random) => [0, Buffer.alloc(2 ** random(17), rest.length > 0 ? rest.subarray(0, 1 + random(6)) : 0)],
]

/** A copy with one to three edits. */
export function mutate(sample, random) {
  let bytes = Buffer.from(sample)
  for (let edits = 1 + random(3); edits > 0; edits--) {
    const at = random(bytes.length)
    const [removed, added] = pick(EDITS, random)(bytes.subarray(at), random)
    bytes = Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)]).subarray(0, MAX_BYTES)
  }
  return bytes
}
