import { MillraceError } from '../../../common/errors.ts'

/** Keys are routed to a fixed number of groups, and groups to cores, so a key's group never depends on the cluster's size. */
export const KEY_GROUPS = 128

const MAX_DEPTH = 32

/** Text that is equal exactly for keys that are equal by value. Stored data depends on it, so it must never change. */
export function canonicalKey(key: unknown, depth = 0): string {
  if (typeof key === 'string') return JSON.stringify(key)
  if (typeof key === 'bigint') return `${key}n`
  if (typeof key === 'number' || typeof key === 'boolean' || key === null || key === undefined) return String(key)
  if (typeof key !== 'object') throw badKey(`A ${typeof key} cannot be part of a key.`)
  if (depth === MAX_DEPTH) throw badKey(`A key may be nested ${MAX_DEPTH} deep at most, and may not contain itself.`)
  return canonicalObject(key, (part) => canonicalKey(part, depth + 1))
}

function canonicalObject(key: object, inner: (part: unknown) => string): string {
  if (Array.isArray(key)) return `[${Array.from(key, inner).join()}]`
  if (key instanceof Date) return `Date(${key.getTime()})`
  if (key instanceof Uint8Array) return `Bytes(${Buffer.from(key.buffer, key.byteOffset, key.length).toString('hex')})`
  if (key instanceof Set) return `Set(${Array.from(key, inner).sort().join()})`
  if (key instanceof Map) return `Map(${Array.from(key, inner).sort().join()})`
  const fields = Object.entries(key as Record<string, unknown>)
  const prototype: unknown = Object.getPrototypeOf(key)
  // Such an object keeps its content out of sight, so all of its kind would be one key.
  if (fields.length === 0 && prototype !== null && prototype !== Object.prototype) {
    throw badKey(`A ${key.constructor.name} has no fields to compare, so it cannot be part of a key.`)
  }
  const present = fields.filter(([, value]) => value !== undefined)
  return `{${present
    .map(([name, value]) => `${JSON.stringify(name)}:${inner(value)}`)
    .sort()
    .join()}}`
}

/** FNV-1a over UTF-16 code units, then mixed so that the low bits are as good as the high ones. */
export function keyGroup(key: unknown): number {
  const text = typeof key === 'string' ? key : canonicalKey(key)
  let hash = 0x811c9dc5
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193)
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b)
  return ((hash ^ (hash >>> 13)) >>> 0) % KEY_GROUPS
}

function badKey(reason: string): MillraceError {
  return new MillraceError('InvalidKey', `${reason} Use strings, numbers, or arrays and plain objects of them.`)
}
