import { randomBytes } from 'node:crypto'
import { type FileHandle, mkdir, open, readdir, rename, rm, rmdir, stat, writeFile } from 'node:fs/promises'
import { basename, dirname, join, relative } from 'node:path'
import { codeOf, MillraceError, messageOf } from '../../../common/errors.ts'
import { hashOf } from '../../../common/hash.ts'
import type { Chunks, FaultHandling, ObjectStore, StoredObject } from './object-store.ts'

export const unlessAbsent = (error: Error) => (codeOf(error) === 'ENOENT' ? undefined : Promise.reject(error))

/** Hadoop's readers, and those that follow them, pass over names that start with a dot. */
const draftPrefixOf = (path: string) => `.draft-${hashOf(basename(path))}-`

export class FolderStore implements ObjectStore {
  readonly url: string
  readonly #faults: FaultHandling

  constructor(path: string, faults: FaultHandling) {
    this.url = path
    this.#faults = faults
  }

  put(name: string, bytes: Uint8Array): Promise<void> {
    const path = join(this.url, name)
    return this.#explaining(() => inFolderOf(path, () => writeDurably(path, bytes)))
  }

  publish(name: string, content: () => Chunks): Promise<void> {
    const path = join(this.url, name)
    const draft = join(dirname(path), draftPrefixOf(path) + randomBytes(4).toString('hex'))
    const write = () =>
      writeDurably(draft, content())
        .then(() => rename(draft, path))
        .finally(() => rm(draft, { force: true }))
    return this.#explaining(() => inFolderOf(path, write))
  }

  abandon(name: string): Promise<void> {
    const path = join(this.url, name)
    return this.#explaining(async () => {
      for (const other of (await readdir(dirname(path)).catch(unlessAbsent)) ?? [])
        if (other.startsWith(draftPrefixOf(path))) await rm(join(dirname(path), other), { force: true })
    })
  }

  get(name: string, _signal?: AbortSignal, range?: [from: number, length: number]): Promise<Buffer | undefined> {
    return this.#explaining(async () => {
      await using file = await open(join(this.url, name)).catch(unlessAbsent)
      return await (range ? file && readRange(file, ...range) : file?.readFile())
    })
  }

  list(folder: string): Promise<StoredObject[]> {
    return this.#explaining(async () => {
      const all = await readdir(join(this.url, folder), { recursive: true, withFileTypes: true }).catch(unlessAbsent)
      const files: StoredObject[] = []
      for (const { parentPath, name } of all?.filter((entry) => entry.isFile()) ?? []) {
        const path = join(parentPath, name)
        const stats = await stat(path).catch(unlessAbsent)
        if (stats) files.push({ name: relative(this.url, path), bytes: stats.size })
      }
      return files
    })
  }

  delete(names: readonly string[]): Promise<void> {
    return this.#explaining(async () => {
      for (const name of names) await rm(join(this.url, name), { force: true })
    })
  }

  /** Removes the folders of these files, and their parents, where they are empty. Nobody may be writing there. */
  async prune(names: readonly string[]): Promise<void> {
    for (const start of new Set(names.map(dirname)))
      for (let folder = start; folder !== '.'; folder = dirname(folder))
        await rmdir(join(this.url, folder)).catch(() => {})
  }

  async #explaining<Value>(action: () => Promise<Value>): Promise<Value> {
    try {
      return await action()
    } catch (cause) {
      if (cause instanceof MillraceError || codeOf(cause) === undefined) throw cause
      const message = `Cannot use the folder ${this.url}: ${messageOf(cause)}. Check its space and permissions.`
      throw new MillraceError(this.#faults.failure, message, { cause, retriable: true })
    }
  }
}

async function readRange(file: FileHandle, from: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, from)
  return buffer.subarray(0, bytesRead)
}

export async function writeDurably(path: string, content: Uint8Array | Chunks | Iterable<string>): Promise<void> {
  await using file = await open(path, 'w')
  await writeFile(file, content)
  await file.sync()
}

export async function syncFolder(path: string): Promise<void> {
  await using folder = await open(path)
  await folder.sync()
}

/** Makes the file's folder, and afterwards syncs it and each new parent: a file is durable only once its path is. */
async function inFolderOf(path: string, write: () => Promise<void>): Promise<void> {
  const firstMade = await mkdir(dirname(path), { recursive: true })
  await write()
  const top = dirname(firstMade ?? path)
  for (let folder = dirname(path); ; folder = dirname(folder)) {
    await syncFolder(folder)
    if (folder.length <= top.length) return
  }
}
