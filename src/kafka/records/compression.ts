import { gunzipSync, gzipSync, zstdCompressSync, zstdDecompressSync } from 'node:zlib'
import { codeOf, messageOf } from '../../common/errors.ts'
import { CorruptBatch } from './batch.ts'
import { decodeLz4, encodeLz4 } from './lz4.ts'
import { MAX_DECOMPRESSED_BYTES, TOO_LARGE } from './output.ts'
import { decodeSnappy, encodeSnappy } from './snappy.ts'

const limits = { maxOutputLength: MAX_DECOMPRESSED_BYTES, chunkSize: 64 * 1024 }

/** By the codec's number in a batch's attributes. */
const CODECS = [
  { name: 'none', decode: (input: Buffer) => input, encode: (input: Buffer) => input },
  { name: 'gzip', decode: (input: Buffer) => gunzipSync(input, limits), encode: (input: Buffer) => gzipSync(input) },
  { name: 'snappy', decode: decodeSnappy, encode: encodeSnappy },
  { name: 'lz4', decode: decodeLz4, encode: encodeLz4 },
  {
    name: 'zstd',
    decode: (input: Buffer) => zstdDecompressSync(input, limits),
    encode: (input: Buffer) => zstdCompressSync(input),
  },
] as const

export type Codec = (typeof CODECS)[number]['name']

export const codecName = (codecNumber: number): Codec => CODECS[codecNumber]!.name

export function compress(codec: Codec, input: Buffer): { codecNumber: number; bytes: Buffer } {
  const codecNumber = CODECS.findIndex(({ name }) => name === codec)
  return { codecNumber, bytes: CODECS[codecNumber]!.encode(input) }
}

/** The result may be a view of `scratch`. */
export function decompress(codecNumber: number, input: Buffer, scratch?: Buffer): Buffer {
  const codec = CODECS[codecNumber]
  if (codec === undefined) throw new CorruptBatch(`it names the unknown codec ${codecNumber}`)
  try {
    return codec.decode(input, scratch)
  } catch (cause) {
    const reason = codeOf(cause) === 'ERR_BUFFER_TOO_LARGE' ? TOO_LARGE : messageOf(cause)
    throw new CorruptBatch(`its ${codec.name} data cannot be decompressed: ${reason}`, { cause })
  }
}
