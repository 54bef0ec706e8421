import type { LogRecord } from './log.ts'

/** Half of what a broker takes by default. */
const PART_BYTES = 512 * 1024

export interface PartNumber {
  part: number
  parts: number
}

/** One record for each part, whose key is the header and the part's number, as JSON. */
export function splitIntoParts(header: object, bytes: Buffer): LogRecord[] {
  const parts = Math.ceil(bytes.length / PART_BYTES)
  return Array.from({ length: parts }, (_, part) => ({
    key: Buffer.from(JSON.stringify({ ...header, part, parts })),
    value: bytes.subarray(part * PART_BYTES, (part + 1) * PART_BYTES),
  }))
}

export function joinParts(parts: ReadonlyMap<number, Buffer>): Buffer {
  return Buffer.concat([...parts].sort(([a], [b]) => a - b).map(([, bytes]) => bytes))
}
