import { readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'

/** A Secret holds 1 MiB, and a large trust store a quarter of that. */
const MAX_BYTES = 4 * 2 ** 20

/** For credentials. Refuses what is too large to be one, and what is no file, such as a pipe that would block. */
export function readSmallFile(path: string): Buffer {
  const stats = statSync(path)
  if (!stats.isFile()) throw new Error('it is not a file')
  if (stats.size > MAX_BYTES) throw new Error('it is larger than 4 MiB')
  return readFileSync(path)
}

export function isFolder(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false
}

/** Lists a folder's files, without the hidden entries that the kubelet keeps in a mount. */
export function filesIn(folder: string): string[] {
  return readdirSync(folder)
    .filter((name) => !name.startsWith('..') && !isFolder(join(folder, name)))
    .sort()
}

/** Words the error without the file's path, which may be a secret that was pasted into the wrong setting. */
export function whyUnreadable(error: unknown): string {
  const { code, message } = error as NodeJS.ErrnoException
  return code === undefined ? message : code === 'ENOENT' ? 'it does not exist' : code
}
