import { WireReader } from '../protocol/wire.ts'
import { Output } from './output.ts'

/** Java's producer wraps blocks in the framing of the xerial library; librdkafka sends one bare block. */
const XERIAL_MAGIC = Buffer.from('\x82SNAPPY\0', 'latin1')
const XERIAL_HEADER_BYTES = 16

export function decodeSnappy(input: Buffer): Buffer {
  const output = new Output(input.length * 4)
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
