import type { Decoder } from '../decoder.ts'
import { StringTable } from './strings.ts'
import { TextModule } from './text-module.ts'

/** Gives what `plain` does. It takes over for a separator of one ASCII character, for as long as the pieces repeat. */
export function fastSplit(separator: string, plain: Decoder): Decoder {
  const module = Buffer.byteLength(separator) === 1 ? TextModule.create() : undefined
  if (module === undefined) return plain
  const { split, PIECES, bytes: memory } = module.wasm
  const ends = new Int32Array(memory.buffer, PIECES)
  const strings = new StringTable(module.wasm).reader()
  const byte = separator.charCodeAt(0)
  return (bytes, start, end) => {
    let at = strings.isRepeating ? module.show(bytes, start, end) : -1
    const count = at < 0 ? -1 : split(at, at + end - start, byte)
    if (count < 0) return plain(bytes, start, end)
    const pieces = Array<string>(count)
    for (let index = 0; index < count; index++) {
      const until = ends[index]!
      pieces[index] = strings.read(at, until)
      at = until + 1
    }
    return pieces
  }
}
