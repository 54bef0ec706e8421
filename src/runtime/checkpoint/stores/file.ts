import { randomUUID } from 'node:crypto'
import { link, mkdir, open, readdir, readFile, unlink } from 'node:fs/promises'
import { join } from 'node:path'
import type { CheckpointStore, Stored, WriteResult } from '../../../api/checkpoint-store.ts'
import { codeOf, MillraceError, messageOf } from '../../../common/errors.ts'
import { hashOf } from '../../../common/hash.ts'
import { decodeText } from '../../../common/text.ts'

/** Faults that pass, or that someone can mend while the job waits. */
const PASSING = ['ENOSPC', 'EDQUOT', 'EMFILE', 'ENFILE', 'EIO', 'ENOENT']

/**
 * The local twin of the ConfigMap store. Each write adds `checkpoint-<n>.json` with link(2), which only one process
 * can do for a given n, and the highest n counts. No lock is held, so a killed or frozen driver blocks nobody.
 */
export class FileStore implements CheckpointStore {
  readonly location: string

  constructor(directory: string) {
    this.location = directory
  }

  read(): Promise<Stored> {
    return this.#explaining(async () => {
      const { number, text } = await this.#latest()
      return { text, token: tokenOf(number, text) }
    })
  }

  write(text: string, token: string): Promise<WriteResult> {
    return this.#explaining(async () => {
      const before = await this.#latest()
      const number = before.number + 1
      if (tokenOf(before.number, before.text) !== token || !(await this.#add(number, text))) return { kind: 'conflict' }
      const names = await this.#names()
      // A writer that was paused can take a number that was since used and cleared away.
      if (names.some((name) => numberOf(name) > number)) return { kind: 'conflict' }
      const older = names.filter((name) => numberOf(name) < number || draftNumberOf(name) < number)
      await Promise.all(older.map((name) => remove(join(this.location, name))))
      return { kind: 'written', token: tokenOf(number, text) }
    })
  }

  async #latest(): Promise<{ number: number; text?: string }> {
    for (let tries = 1; ; tries++) {
      const number = Math.max(0, ...(await this.#names()).map(numberOf).filter(Number.isInteger))
      if (number === 0) return { number }
      try {
        return { number, text: decodeText(await readFile(this.#path(number)), this.#path(number)) }
      } catch (error) {
        // Replaced between the listing and the read.
        if (codeOf(error) !== 'ENOENT' || tries === 100) throw error
      }
    }
  }

  async #add(number: number, text: string): Promise<boolean> {
    const draft = join(this.location, `.draft-${number}-${randomUUID()}`)
    try {
      await using file = await open(draft, 'wx')
      await file.writeFile(text)
      await file.sync()
      await link(draft, this.#path(number))
    } catch (error) {
      // The winner clears away the drafts of those it has overtaken.
      if (codeOf(error) === 'EEXIST' || codeOf(error) === 'ENOENT') return false
      throw error
    } finally {
      await remove(draft)
    }
    await using directory = await open(this.location)
    await directory.sync()
    return true
  }

  #names(): Promise<string[]> {
    return readdir(this.location).catch(() =>
      mkdir(this.location, { recursive: true }).then(() => readdir(this.location)),
    )
  }

  #path(number: number): string {
    return join(this.location, `checkpoint-${number}.json`)
  }

  async #explaining<Value>(action: () => Promise<Value>): Promise<Value> {
    try {
      return await action()
    } catch (cause) {
      if (cause instanceof MillraceError) throw cause
      const message = `Cannot keep the checkpoint in ${this.location}: ${messageOf(cause)}. Mend that, or choose another --state-dir.`
      throw new MillraceError('CheckpointStoreUnavailable', message, {
        cause,
        retriable: PASSING.includes(codeOf(cause) ?? ''),
      })
    }
  }
}

const remove = (path: string) =>
  unlink(path).catch((error: unknown) => codeOf(error) === 'ENOENT' || Promise.reject(error as Error))

const numberOf = (name: string) => Number(/^checkpoint-([1-9][0-9]*)\.json$/.exec(name)?.[1])
const draftNumberOf = (name: string) => Number(/^\.draft-([0-9]+)-/.exec(name)?.[1])

/** Numbers start again when the folder is deleted, so the content is part of the token. */
const tokenOf = (number: number, text: string | undefined) => `${number}:${hashOf(text ?? null)}`
