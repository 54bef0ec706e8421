import { gzipSync, zstdCompressSync } from 'node:zlib'
import { crc32c } from '@node-rs/crc32'

function varint(number) {
  const bytes = []
  let rest = BigInt.asUintN(64, (BigInt(number) << 1n) ^ (BigInt(number) >> 63n))
  for (; rest >= 0x80n; rest >>= 7n) bytes.push(Number(rest & 0x7fn) | 0x80)
  return Buffer.from([...bytes, Number(rest)])
}

const sized = (bytes) =>
  bytes === null ? varint(-1) : Buffer.concat([varint(Buffer.byteLength(bytes)), Buffer.from(bytes)])

const CODECS = { 0: (bytes) => bytes, 1: gzipSync, 4: zstdCompressSync }

/** Recomputes the checksum, for damage that should get past it. */
export function reseal(batch) {
  batch.writeUInt32BE(crc32c(batch.subarray(21)), 17)
  return batch
}

/** A record batch as the protocol guide lays it out, for shapes that a real broker cannot be made to hold. */
export function encodeBatch({
  baseOffset = 0,
  records,
  nextOffset = records.at(-1).offset + 1,
  attributes = 0,
  producerId = -1,
  payload,
}) {
  const baseTimestamp = records[0]?.timestamp ?? 0
  const encoded = records.map(({ offset, timestamp = 0, key = null, value = null, headers = [] }) =>
    sized(
      Buffer.concat([
        Buffer.of(0),
        varint(timestamp - baseTimestamp),
        varint(offset - baseOffset),
        sized(key),
        sized(value),
        varint(headers.length),
        ...headers.flatMap((header) => [sized(header.key), sized(header.value)]),
      ]),
    ),
  )
  const batch = Buffer.concat([Buffer.alloc(61), payload ?? CODECS[attributes & 7](Buffer.concat(encoded))])
  batch.writeBigInt64BE(BigInt(baseOffset), 0)
  batch.writeInt32BE(batch.length - 12, 8)
  batch.writeInt8(2, 16)
  batch.writeInt16BE(attributes, 21)
  batch.writeInt32BE(nextOffset - baseOffset - 1, 23)
  batch.writeBigInt64BE(BigInt(baseTimestamp), 27)
  batch.writeBigInt64BE(BigInt(producerId), 43)
  batch.writeInt32BE(records.length, 57)
  return reseal(batch)
}
