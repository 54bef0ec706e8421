import { Output } from './output.ts'

const MAGIC = 0x184d2204
const HAS_BLOCK_CHECKSUMS = 0x10
const HAS_CONTENT_SIZE = 0x08
const HAS_DICTIONARY = 0x01
const STORED = 0x8000_0000

/** Reads an LZ4 frame. Its own checksums are skipped, since the batch's covers the same bytes. */
export function decodeLz4(input: Buffer): Buffer {
  const flags = input.readUInt8(4)
  if (input.readUInt32LE(0) !== MAGIC || flags >>> 6 !== 1 || flags & HAS_DICTIONARY)
    throw new Error('it is not an LZ4 frame')
  const output = new Output(input.length * 4)
  let position = flags & HAS_CONTENT_SIZE ? 15 : 7
  for (let header = input.readUInt32LE(position); header !== 0; header = input.readUInt32LE(position)) {
    const start = position + 4
    const size = header % STORED
    if (start + size > input.length) throw new Error('a block overruns the input')
    if (header >= STORED) output.literal(input, start, size)
    else decodeBlock(input.subarray(start, start + size), output)
    position = start + size + (flags & HAS_BLOCK_CHECKSUMS ? 4 : 0)
  }
  return output.finish()
}

function decodeBlock(block: Buffer, output: Output): void {
  let position = 0
  const length = (nibble: number) => {
    let total = nibble
    for (let more = nibble === 15 ? 255 : 0; more === 255; total += more) more = block.readUInt8(position++)
    return total
  }
  while (position < block.length) {
    const token = block[position++]!
    const literals = length(token >>> 4)
    output.literal(block, position, literals)
    position += literals
    if (position === block.length) return
    const distance = block.readUInt16LE(position)
    position += 2
    output.copy(distance, length(token & 15) + 4)
  }
}
