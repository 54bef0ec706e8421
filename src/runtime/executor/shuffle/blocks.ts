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

export function toBlock({ keys, values }: Pairs, groupOf: (key: unknown) => number): Block {
  const groups = new Map<number, Pairs>()
  keys.forEach((key, index) => {
    const group = groupOf(key)
    let pairs = groups.get(group)
    if (pairs === undefined) groups.set(group, (pairs = { keys: [], values: [] }))
    pairs.keys.push(key)
    pairs.values.push(values[index])
  })
  return joinPieces(Array.from(groups, ([group, pairs]) => [group, serializeItems(pairs)]))
}

export function toPairs(piece: Uint8Array): Pairs {
  return deserialize(piece) as Pairs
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
