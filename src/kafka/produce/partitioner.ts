const SEED = 0x9747b28c
const MULTIPLIER = 0x5bd1e995

/** The partition that Java's producer chooses for a key: MurmurHash2 without its sign bit. */
export function partitionFor(key: Buffer, partitions: number): number {
  const whole = key.length & ~3
  let hash = SEED ^ key.length
  for (let at = 0; at < whole; at += 4) {
    const word = Math.imul(key.readInt32LE(at), MULTIPLIER)
    hash = Math.imul(hash, MULTIPLIER) ^ Math.imul(word ^ (word >>> 24), MULTIPLIER)
  }
  if (key.length > whole) hash = Math.imul(hash ^ key.readUIntLE(whole, key.length - whole), MULTIPLIER)
  hash = Math.imul(hash ^ (hash >>> 13), MULTIPLIER)
  return ((hash ^ (hash >>> 15)) & 0x7fffffff) % partitions
}
