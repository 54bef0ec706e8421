import { encodeKey } from '../../state/values.ts'

/** Keys are routed to a fixed number of groups, and groups to cores, so a key's group never depends on the cluster's size. */
export const KEY_GROUPS = 128

/** FNV-1a over UTF-16 code units, then mixed so that the low bits are as good as the high ones. Stored state relies on it. */
export function keyGroup(key: unknown): number {
  const text = typeof key === 'string' ? key : encodeKey(key)
  let hash = 0x811c9dc5
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193)
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b)
  return ((hash ^ (hash >>> 13)) >>> 0) % KEY_GROUPS
}
