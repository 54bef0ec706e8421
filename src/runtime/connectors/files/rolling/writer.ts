// The executors' side of `toFiles`: a task's rows become durable as fragments, with a section for each folder.

import { crc32 } from 'node:zlib'
import { MillraceError } from '../../../../common/errors.ts'
import { retry } from '../../../../common/retry.ts'
import type { ObjectStore } from '../../../connections/objects/object-store.ts'
import type { SinkWriter, WriterContext } from '../../../core/sink.ts'
import type { FileFormat } from './file-format.ts'
import { FRAGMENT_HEADER, type Fragment, workName } from './manifest.ts'

/** Rows are encoded once this many wait, and a fragment is written once it is this large. */
const MAX_WAITING = { rows: 40_000, chars: 2 ** 23 }
const FRAGMENT_BYTES = 8 * 2 ** 20
/** These count the folders of one task. The limit leaves room for a backfill of ten years by the hour in one batch. */
const FOLDERS = { warning: 5000, limit: 100_000 }

interface RowSource {
  format: FileFormat
  /** These two throw for an item that does not fit. */
  rowOf: (item: unknown) => unknown
  folderOf: (item: unknown) => string
}

/** About what a row takes in memory. */
function charsOf(value: unknown): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return value.length + 8
  if (typeof value !== 'object' || value === null) return 8
  let chars = 8
  for (const part of Array.isArray(value) ? value : Object.values(value)) chars += charsOf(part)
  return chars
}

/** Rows by folder, which turn into sections as they grow many. */
class HeldRows {
  sections: [folder: string, bytes: Buffer][] = []
  bytes = 0
  readonly #format: FileFormat
  readonly #waiting = new Map<string, { rows: unknown[]; chars: number }>()
  #rows = 0
  #chars = 0

  constructor(format: FileFormat) {
    this.#format = format
  }

  get folders(): string[] {
    return [...this.#waiting.keys(), ...this.sections.map(([folder]) => folder)]
  }

  add(folder: string, row: unknown, chars: number): void {
    const own = this.#waiting.get(folder) ?? this.#waiting.set(folder, { rows: [], chars: 0 }).get(folder)!
    own.rows.push(row)
    own.chars += chars
    this.#chars += chars
    if (++this.#rows >= MAX_WAITING.rows || this.#chars >= MAX_WAITING.chars) this.encode()
  }

  takeFrom(other: HeldRows): void {
    for (const section of other.sections) this.sections.push(section)
    this.bytes += other.bytes
    for (const [folder, { rows, chars }] of other.#waiting)
      for (const row of rows) this.add(folder, row, chars / rows.length)
  }

  encode(): void {
    for (const [folder, { rows, chars }] of this.#waiting) {
      const bytes = this.#format.sectionOf(rows, chars)
      this.sections.push([folder, bytes])
      this.bytes += bytes.length
    }
    this.#waiting.clear()
    this.#rows = this.#chars = 0
  }
}

/** `work` is the output's own folder for fragments. */
export function fragmentWriter(
  store: ObjectStore,
  work: string,
  { format, rowOf, folderOf }: RowSource,
  context: WriterContext,
): SinkWriter<unknown, Fragment> {
  const written: Fragment[] = []
  const folders = new Set<string>()
  const task = new HeldRows(format)
  let part = new HeldRows(format)
  const writeFragment = async () => {
    const held = task.sections.splice(0)
    if (held.length === 0) return
    task.bytes = 0
    const name = workName(context.attempt.batchId, 'fragment')
    const bytes = Buffer.concat([FRAGMENT_HEADER, ...held.map(([, section]) => section)])
    // This is no job code, so the wait for a store that is down must not count against the watchdog.
    const { signal, onStall } = context
    await retry(() => store.put(`${work}/${name}`, bytes, signal), {
      signal,
      onFailure: (error) => onStall(error as MillraceError),
    })
    written.push({ name, sections: held.map(([folder, section]) => [folder, section.length, crc32(section)]) })
  }
  return {
    write(item) {
      const row = rowOf(item)
      part.add(folderOf(item), row, charsOf(row))
    },
    sealPart: () => part.folders.length > 0,
    async endPart() {
      for (const folder of part.folders) folders.add(folder)
      if (folders.size > FOLDERS.limit) throw new MillraceError('TooManyFolders', manyFolders(FOLDERS.limit))
      if (folders.size > FOLDERS.warning) context.warn(manyFolders(FOLDERS.warning))
      task.takeFrom(part)
      part = new HeldRows(format)
      if (task.bytes >= FRAGMENT_BYTES) await writeFragment()
    },
    discardPart: () => void (part = new HeldRows(format)),
    async prepare() {
      task.encode()
      await writeFragment()
      return written
    },
  }
}

function manyFolders(count: number): string {
  return `partitionBy gives over ${count} folders in one batch, and each gets files of its own. Partition by something with fewer values, such as the day.`
}
