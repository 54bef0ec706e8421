// What crosses a shuffle: serialized pairs in pieces that each belong to one key group, moved in chunks of bounded size.

import { deserialize, serialize } from 'node:v8'
import { MillraceError, messageOf } from '../../common/errors.ts'
import { type Combine, Combiner, type Pairs } from '../core/combiner.ts'

export interface ShuffleData {
  bytes: Uint8Array
  pieces: [group: number, length: number][]
}

/** Pairs with the stage and the last partition that they came from, which gives them their order. */
export interface Segment extends Pairs {
  stage: number
  partition: number
  slice: number
}

export function toShuffleData(segments: readonly Segment[], groupOf: (key: unknown) => number): ShuffleData {
  const groups = new Map<number, Segment[]>()
  for (const { keys, values, stage, partition, slice } of segments) {
    const parts: Segment[] = []
    keys.forEach((key, index) => {
      const part = (parts[groupOf(key)] ??= { stage, partition, slice, keys: [], values: [] })
      part.keys.push(key)
      part.values.push(values[index])
    })
    parts.forEach((part, group) => groups.get(group)?.push(part) ?? groups.set(group, [part]))
  }
  const pieces = Array.from(groups, ([group, parts]): Piece => [group, encodePiece(parts)])
  return { bytes: sliceOf(pieces, 0, Infinity), pieces: lengthsOf(pieces) }
}

export type Piece = [group: number, bytes: Uint8Array]

export function piecesOf({ bytes, pieces }: ShuffleData): Piece[] {
  let end = 0
  return pieces.map(([group, length]) => [group, bytes.subarray(end, (end += length))])
}

/** Adds one key group's pairs to their slices, in an order that does not depend on where they were written. */
export function mergePieces(pieces: readonly Piece[], combine: Combine, slices: Map<number, Combiner>): void {
  const segments = pieces.flatMap(([, bytes]) => decodePiece(bytes))
  for (const segment of segments.sort((a, b) => a.stage - b.stage || a.partition - b.partition)) {
    if (!slices.has(segment.slice)) slices.set(segment.slice, Combiner.merging(combine))
    slices.get(segment.slice)!.addAll(segment)
  }
}

/** Only small pieces go as JSON. It repeats an object that several items share, and is slower to parse for many strings. */
const MAX_JSON_COST = 2 ** 12
const STRING_COST = 128
const MAX_JSON_DEPTH = 32

/** Plain data goes as JSON, which needs no native object for each piece. The first byte tells which way a piece went. */
function encodePiece(segments: Segment[]): Buffer {
  return roomAfter(segments, MAX_JSON_COST, 0) < 0 ? serializeItems(segments) : Buffer.from(JSON.stringify(segments))
}

/** Takes about the value's cost as JSON from `room`. The result is negative also if JSON would not give it back as it is. */
function roomAfter(value: unknown, room: number, depth: number): number {
  if (typeof value === 'string') return room - value.length - STRING_COST
  if (typeof value === 'number') return Number.isFinite(value) && !Object.is(value, -0) ? room - 4 : -1
  if (typeof value !== 'object' || value === null) return value === null || typeof value === 'boolean' ? room - 4 : -1
  const isArray = Array.isArray(value)
  if (depth === MAX_JSON_DEPTH || Object.getPrototypeOf(value) !== (isArray ? Array.prototype : Object.prototype))
    return -1
  const parts: unknown[] = Object.values(value)
  // An array may have holes, or fields, as the match of a regular expression has.
  if (isArray && (parts.length !== value.length || parts.at(-1) !== value.at(-1))) return -1
  let left = room - (isArray ? 2 : 8 * parts.length)
  for (let index = 0; index < parts.length && left >= 0; index++) left = roomAfter(parts[index], left, depth + 1)
  return left
}

const OPENING_BRACKET = 0x5b

function decodePiece(bytes: Uint8Array): Segment[] {
  if (bytes[0] !== OPENING_BRACKET) return deserialize(bytes) as Segment[]
  return JSON.parse(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString()) as Segment[]
}

export function serializeItems(items: unknown): Buffer {
  try {
    return serialize(items)
  } catch (cause) {
    const message = `An item cannot be sent to another process: ${messageOf(cause)} Use plain data, without functions or promises.`
    throw new MillraceError('NotSerializable', message, { cause })
  }
}

/** Asks for some key groups' share of a shuffle, from the byte `from` on. */
export interface Wanted {
  attempt: string
  shuffle: number
  groups: number[]
  from: number
}

/** What one executor's cores have written to the shuffles of the attempt under way. */
export class ShuffleStore {
  readonly #pieces = new Map<string, Piece[]>()

  put(attempt: string, shuffle: number, data: ShuffleData): void {
    const key = `${attempt}/${shuffle}`
    this.#pieces.set(key, [...(this.#pieces.get(key) ?? []), ...piecesOf(data)])
  }

  /** `pieces` describes the whole share, and `bytes` is at most `maxBytes` of it. Undefined if the shuffle is gone. */
  chunk({ attempt, shuffle, groups, from }: Wanted, maxBytes: number): ShuffleData | undefined {
    const wanted = new Set(groups)
    const pieces = this.#pieces.get(`${attempt}/${shuffle}`)?.filter(([group]) => wanted.has(group))
    return pieces && { bytes: sliceOf(pieces, from, from + maxBytes), pieces: lengthsOf(pieces) }
  }

  clear(): void {
    this.#pieces.clear()
  }
}

/** Puts a share together from its chunks. The result owns its memory, so it can move to another thread without a copy. */
export async function gatherChunks(chunkAt: (from: number) => Promise<ShuffleData>): Promise<ShuffleData> {
  let chunk = await chunkAt(0)
  const { pieces } = chunk
  const total = pieces.reduce((sum, [, length]) => sum + length, 0)
  if (chunk.bytes.length === total && chunk.bytes.buffer.byteLength === total && !Buffer.isBuffer(chunk.bytes))
    return chunk
  const bytes = new Uint8Array(total)
  for (let from = 0; ; chunk = await chunkAt(from)) {
    bytes.set(chunk.bytes, from)
    if ((from += chunk.bytes.length) === total) return { bytes, pieces }
  }
}

const lengthsOf = (pieces: readonly Piece[]) => pieces.map(([group, { length }]): [number, number] => [group, length])

/** A copy of part of the pieces' bytes, as if they lay end to end. */
function sliceOf(pieces: readonly Piece[], from: number, until: number): Uint8Array {
  const total = pieces.reduce((sum, [, { length }]) => sum + length, 0)
  const slice = new Uint8Array(Math.min(until, total) - from)
  let start = 0
  for (const [, bytes] of pieces) {
    const within = bytes.subarray(Math.max(from - start, 0), Math.max(from + slice.length - start, 0))
    if (within.length > 0) slice.set(within, Math.max(start - from, 0))
    start += bytes.length
  }
  return slice
}
