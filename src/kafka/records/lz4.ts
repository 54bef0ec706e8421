import { decodeBlockFast } from './lz4-block.ts'
import { blocksOf, findMatches, MIN_MATCH } from './matches.ts'
import { Output } from './output.ts'

const MAGIC = 0x184d2204
const HAS_BLOCK_CHECKSUMS = 0x10
const HAS_CONTENT_SIZE = 0x08
const HAS_DICTIONARY = 0x01
const STORED = 0x8000_0000

/** Reads an LZ4 frame. Its own checksums are skipped, since the batch's covers the same bytes. */
export function decodeLz4(input: Buffer, scratch?: Buffer, fast = decodeBlockFast): Buffer {
  const flags = input.readUInt8(4)
  if (input.readUInt32LE(0) !== MAGIC || flags >>> 6 !== 1 || flags & HAS_DICTIONARY)
    throw new Error('it is not an LZ4 frame')
  const output = new Output(input.length * 4, scratch)
  let position = flags & HAS_CONTENT_SIZE ? 15 : 7
  for (let header = input.readUInt32LE(position); header !== 0; header = input.readUInt32LE(position)) {
    const start = position + 4
    const size = header % STORED
    if (start + size > input.length) throw new Error('a block overruns the input')
    const block = input.subarray(start, start + size)
    const plain = header >= STORED ? block : fast(block)
    if (plain) output.literal(plain, 0, plain.length)
    else decodeBlock(block, output)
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

/** Independent blocks of up to 64 KiB and no checksums, as Java's producer writes. The last byte checks the two before. */
const FRAME_HEADER = Buffer.of(0x04, 0x22, 0x4d, 0x18, 0x60, 0x40, 0x82)
const BLOCK_BYTES = 64 * 1024

export function encodeLz4(input: Buffer): Buffer {
  const blocks = blocksOf(input, BLOCK_BYTES).flatMap((block) => {
    const packed = encodeBlock(block)
    const header = Buffer.allocUnsafe(4)
    header.writeUInt32LE(packed.length < block.length ? packed.length : STORED + block.length)
    return [header, packed.length < block.length ? packed : block]
  })
  return Buffer.concat([FRAME_HEADER, ...blocks, Buffer.alloc(4)])
}

function encodeBlock(block: Buffer): Buffer {
  const output = Buffer.allocUnsafe(block.length + (block.length >>> 6) + 32)
  let size = 0
  const restOf = (count: number) => {
    for (let rest = count - 15; rest >= 0; rest -= 255) output[size++] = Math.min(rest, 255)
  }
  const literals = (start: number, end: number, matchNibble: number) => {
    output[size++] = (Math.min(end - start, 15) << 4) | matchNibble
    restOf(end - start)
    size += block.copy(output, size, start, end)
  }
  const tail = findMatches(block, (start, at, distance, length) => {
    literals(start, at, Math.min(length - MIN_MATCH, 15))
    size = output.writeUInt16LE(distance, size)
    restOf(length - MIN_MATCH)
  })
  literals(tail, block.length, 0)
  return output.subarray(0, size)
}
