import { copyOf, type Decoder, textOf, Undecodable } from './decoder.ts'

const sized =
  (size: number, name: string, read: (bytes: Buffer, start: number) => unknown): Decoder =>
  (bytes, start, end) => {
    if (end - start !== size) throw new Undecodable(`it has ${end - start} bytes, and ${name} has ${size}`)
    return read(bytes, start)
  }

/** Numbers are big-endian, as Java's serializers write them. */
export const PRIMITIVES = {
  string: textOf,
  bytes: copyOf,
  integer: sized(4, 'an integer', (bytes, start) => bytes.readInt32BE(start)),
  long: sized(8, 'a long', (bytes, start) => bytes.readBigInt64BE(start)),
  float: sized(4, 'a float', (bytes, start) => bytes.readFloatBE(start)),
  double: sized(8, 'a double', (bytes, start) => bytes.readDoubleBE(start)),
} satisfies Record<string, Decoder>
