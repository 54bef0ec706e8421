import { deserialize, serialize } from 'node:v8'
import { MillraceError, messageOf } from '../../../common/errors.ts'

/** Serialized pairs, in pieces that each belong to one key group. */
export interface Block {
  bytes: Uint8Array
  pieces: [group: number, length: number][]
}

export interface Pairs {
  keys: unknown[]
  values: unknown[]
}

/** Pairs with the stage and the last partition that they came from, which gives them their order. */
export interface Segment extends Pairs {
  stage: number
  partition: number
}

export function toBlock(segments: readonly Segment[], groupOf: (key: unknown) => number): Block {
  const groups = new Map<number, Segment[]>()
  for (const { keys, values, stage, partition } of segments) {
    const parts: Segment[] = []
    keys.forEach((key, index) => {
      const part = (parts[groupOf(key)] ??= { stage, partition, keys: [], values: [] })
      part.keys.push(key)
      part.values.push(values[index])
    })
    parts.forEach((part, group) => groups.get(group)?.push(part) ?? groups.set(group, [part]))
  }
  return joinPieces(Array.from(groups, ([group, parts]) => [group, serializeItems(parts)]))
}

export function toSegments(pieces: readonly Uint8Array[]): Segment[] {
  return pieces
    .flatMap((piece) => deserialize(piece) as Segment[])
    .sort((a, b) => a.stage - b.stage || a.partition - b.partition)
}

export function serializeItems(items: unknown): Buffer {
  try {
    return serialize(items)
  } catch (cause) {
    const message = `An item cannot be sent to another process: ${messageOf(cause)} Use plain data, without functions or promises.`
    throw new MillraceError('NotSerializable', message, { cause })
  }
}

export function* piecesOf({ bytes, pieces }: Block): Generator<[group: number, piece: Uint8Array]> {
  let end = 0
  for (const [group, length] of pieces) yield [group, bytes.subarray(end, (end += length))]
}

/** The result owns its memory, so it can be moved to another thread without a copy. */
export function joinPieces(pieces: [group: number, piece: Uint8Array][]): Block {
  const bytes = new Uint8Array(pieces.reduce((total, [, piece]) => total + piece.length, 0))
  let end = 0
  for (const [, piece] of pieces) {
    bytes.set(piece, end)
    end += piece.length
  }
  return { bytes, pieces: pieces.map(([group, piece]) => [group, piece.length]) }
}
