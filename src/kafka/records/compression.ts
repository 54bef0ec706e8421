import { gunzipSync, zstdDecompressSync } from 'node:zlib'
import { codeOf, messageOf } from '../../common/errors.ts'
import { CorruptBatch } from './batch.ts'
import { decodeLz4 } from './lz4.ts'
import { MAX_DECOMPRESSED_BYTES, TOO_LARGE } from './output.ts'
import { decodeSnappy } from './snappy.ts'

const limits = { maxOutputLength: MAX_DECOMPRESSED_BYTES, chunkSize: 64 * 1024 }

/** By the codec's number in a batch's attributes. */
const CODECS: { name: string; decode(input: Buffer): Buffer }[] = [
  { name: 'none', decode: (input) => input },
  { name: 'gzip', decode: (input) => gunzipSync(input, limits) },
  { name: 'snappy', decode: decodeSnappy },
  { name: 'lz4', decode: decodeLz4 },
  { name: 'zstd', decode: (input) => zstdDecompressSync(input, limits) },
]

export function decompress(codecNumber: number, input: Buffer): Buffer {
  const codec = CODECS[codecNumber]
  if (codec === undefined) throw new CorruptBatch(`it names the unknown codec ${codecNumber}`)
  try {
    return codec.decode(input)
  } catch (cause) {
    const reason = codeOf(cause) === 'ERR_BUFFER_TOO_LARGE' ? TOO_LARGE : messageOf(cause)
    throw new CorruptBatch(`its ${codec.name} data cannot be decompressed: ${reason}`, { cause })
  }
}
