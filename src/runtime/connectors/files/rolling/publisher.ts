// Turns closed files' sections into files, one after another, beside the batches. Doing it again gives the same file.

import { crc32 } from 'node:zlib'
import { MillraceError } from '../../../../common/errors.ts'
import { retry } from '../../../../common/retry.ts'
import type { ObjectStore } from '../../../connections/objects/object-store.ts'
import { type Layout, openFormat } from './file-format.ts'
import type { ClosedFile, Section } from './manifest.ts'

/** A bucket answers many requests about as quickly as one. */
const READ_AHEAD = { sections: 16, bytes: 16 * 2 ** 20 }

export function fragmentsLost(store: ObjectStore, path: string): MillraceError {
  const message = `${store.url}/${path} is missing or damaged, and is needed for rows that are in no file yet. Put it back. Otherwise delete the checkpoint, and start the job from earlier offsets or, with spec.restoreFrom, from a savepoint.`
  return new MillraceError('FragmentsLost', message)
}

export class Publisher {
  /** The files before this number are in place. */
  published: number
  readonly #store: ObjectStore
  readonly #work: string
  readonly #signal: AbortSignal
  readonly #onStall: (error: MillraceError) => void
  /** Each file that has been started and is not in place. After a failure, all reject. */
  readonly #started: Promise<void>[] = []
  #next: number
  #failure: Error | undefined

  constructor(
    store: ObjectStore,
    work: string,
    published: number,
    { signal, onStall }: { signal: AbortSignal; onStall: (error: MillraceError) => void },
  ) {
    this.#store = store
    this.#work = work
    this.#signal = signal
    this.#onStall = onStall
    this.published = this.#next = published
  }

  /** Queues the files that are new to the publisher. The checkpoint must hold their manifests. */
  add(files: readonly ClosedFile[]): void {
    for (const file of files.filter(({ number }) => number >= this.#next)) {
      this.#next = file.number + 1
      const done = Promise.resolve(this.#started.at(-1)).then(async () => {
        const onFailure = (error: unknown) => this.#onStall(error as MillraceError)
        await retry(() => this.#publish(file), { signal: this.#signal, onFailure })
        this.published = file.number + 1
        void this.#started.shift()
      })
      done.catch((error: Error) => (this.#failure ??= error))
      this.#started.push(done)
    }
  }

  /** Waits until the files before this number are in place. It throws if any has failed for good. */
  async untilPublished(number: number): Promise<void> {
    if (this.#failure) throw this.#failure
    while (this.published < number && this.#started.length > 0) await this.#started[0]
  }

  async #publish({ path, layout, sections }: ClosedFile): Promise<void> {
    const format = await openFormat(JSON.parse(layout) as Layout)
    // An earlier try, or an earlier driver, may have been cut off in the middle of it.
    await this.#store.abandon(path, this.#signal)
    await this.#store.publish(path, () => format.fileOf(this.#read(sections)), this.#signal)
  }

  async *#read(sections: readonly Section[]): AsyncGenerator<Buffer> {
    const ahead: Promise<Buffer>[] = []
    let [next, bytes] = [0, 0]
    for (const { length } of sections) {
      while (next < sections.length && ahead.length < READ_AHEAD.sections && bytes < READ_AHEAD.bytes) {
        bytes += sections[next]!.length
        ahead.push(this.#readOne(sections[next++]!))
        ahead.at(-1)!.catch(() => {})
      }
      yield await ahead.shift()!
      this.#signal.throwIfAborted()
      bytes -= length
    }
  }

  async #readOne({ fragment, from, length, crc }: Section): Promise<Buffer> {
    const path = `${this.#work}/${fragment}`
    const bytes = await this.#store.get(path, this.#signal, [from, length])
    if (bytes === undefined || crc32(bytes) !== crc) throw fragmentsLost(this.#store, path)
    return bytes
  }
}
