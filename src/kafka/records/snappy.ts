import { WireReader } from '../protocol/wire.ts'
import { blocksOf, findMatches } from './matches.ts'
import { Output } from './output.ts'

/** Java's producer wraps blocks in the framing of the xerial library; librdkafka sends one bare block. */
const XERIAL_MAGIC = Buffer.from('\x82SNAPPY\0', 'latin1')
const XERIAL_HEADER_BYTES = 16

export function decodeSnappy(input: Buffer, scratch?: Buffer): Buffer {
  const output = new Output(input.length * 4, scratch)
  if (!input.subarray(0, XERIAL_MAGIC.length).equals(XERIAL_MAGIC)) {
    decodeBlock(input, output)
    return output.finish()
  }
  for (let position = XERIAL_HEADER_BYTES; position < input.length; ) {
    const end = position + 4 + input.readUInt32BE(position)
    if (end > input.length) throw new Error('a block overruns the input')
    decodeBlock(input.subarray(position + 4, end), output)
    position = end
  }
  return output.finish()
}

function decodeBlock(block: Buffer, output: Output): void {
  const preamble = new WireReader(block, 0, true)
  const expectedEnd = output.length + preamble.unsignedVarint()
  for (let position = preamble.position; position < block.length; ) {
    const tag = block[position++]!
    const kind = tag & 3
    const size = tag >>> 2
    if (kind === 0) {
      const extraBytes = Math.max(size - 59, 0)
      const count = (extraBytes === 0 ? size : block.readUIntLE(position, extraBytes)) + 1
      output.literal(block, position + extraBytes, count)
      position += extraBytes + count
    } else if (kind === 1) {
      output.copy(((tag >>> 5) << 8) | block.readUInt8(position++), (size & 7) + 4)
    } else {
      const width = kind === 2 ? 2 : 4
      output.copy(block.readUIntLE(position, width), size + 1)
      position += width
    }
  }
  if (output.length !== expectedEnd) throw new Error('a block is not as long as it says')
}

const XERIAL_VERSIONS = Buffer.of(0, 0, 0, 1, 0, 0, 0, 1)
const BLOCK_BYTES = 32 * 1024
const MAX_COPY = 64

export function encodeSnappy(input: Buffer): Buffer {
  return Buffer.concat([XERIAL_MAGIC, XERIAL_VERSIONS, ...blocksOf(input, BLOCK_BYTES).map(encodeBlock)])
}

/** With the length that the framing wants before it. */
function encodeBlock(block: Buffer): Buffer {
  const output = Buffer.allocUnsafe(block.length + (block.length >>> 2) + 32)
  let size = 4
  for (let rest = block.length; rest > 0; rest >>>= 7) output[size++] = (rest & 0x7f) | (rest > 0x7f ? 0x80 : 0)
  const literals = (start: number, end: number) => {
    if (end === start) return
    const count = end - start - 1
    output[size++] = (count < 60 ? count : 61) << 2
    if (count >= 60) size = output.writeUInt16LE(count, size)
    size += block.copy(output, size, start, end)
  }
  const tail = findMatches(block, (start, at, distance, length) => {
    literals(start, at)
    for (let rest = length; rest > 0; rest -= MAX_COPY) {
      output[size++] = ((Math.min(rest, MAX_COPY) - 1) << 2) | 2
      size = output.writeUInt16LE(distance, size)
    }
  })
  literals(tail, block.length)
  output.writeUInt32BE(size - 4)
  return output.subarray(0, size)
}
