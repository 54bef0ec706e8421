import type { Decoder } from '../decoder.ts'
import { StringTable } from './strings.ts'
import { TextModule } from './text-module.ts'

/** Gives what `plain` does. It takes over for a separator of one ASCII character, for as long as the pieces repeat. */
export function fastSplit(separator: string, plain: Decoder): Decoder {
  const module = Buffer.byteLength(separator) === 1 ? TextModule.create() : undefined
  if (module === undefined) return plain
  const { split, findPieces, PIECES, PIECE_IDS, bytes: memory } = module.wasm
  const ends = new Int32Array(memory.buffer, PIECES)
  const ids = new Int32Array(memory.buffer, PIECE_IDS)
  const strings = new StringTable(module.wasm).reader()
  const byte = separator.charCodeAt(0)
  return (bytes, start, end) => {
    const at = strings.isRepeating ? module.show(bytes, start, end) : -1
    const count = at < 0 ? -1 : split(at, at + end - start, byte)
    if (count < 0) return plain(bytes, start, end)
    const pieces = Array<string>(count)
    const known = findPieces(at, count)
    for (let index = 0; index < known; index++) pieces[index] = strings.withId(ids[index]!)
    // A new string may make the table start again, so the pieces after it are looked up one by one.
    for (let index = known; index < count; index++)
      pieces[index] = strings.read(index === 0 ? at : ends[index - 1]! + 1, ends[index]!)
    return pieces
  }
}
