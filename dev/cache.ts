import { homedir } from 'node:os'
import { join } from 'node:path'

/** Downloads and builds live outside the checkout, so that every clone shares them. */
export function cachePath(...parts: string[]): string {
  return join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'millrace', ...parts)
}
