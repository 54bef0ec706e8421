// Which rows wait for which file. It is a stored format.
//
// The checkpoint has no room for a list of all fragments. So each batch with rows writes a manifest, which names the one
// before it, and the checkpoint holds a position in that chain. What an attempt wrote that was not committed is on no chain.

import { randomBytes } from 'node:crypto'
import { crc32 } from 'node:zlib'
import type { Layout } from './file-format.ts'

export const FILES_VERSION = 1
export const FRAGMENT_HEADER = Buffer.from(`millrace fragment ${FILES_VERSION}\n`)

/** Past these, the oldest files roll early, which bounds the driver's memory. */
const MAX_SECTIONS = 100_000
const MAX_MANIFESTS = 20_000

export interface Fragment {
  name: string
  /** In the order in which they follow the header. */
  sections: [folder: string, length: number, crc: number][]
}

/** A file that is closed: it takes its folder's sections of one layout up to a number. */
type Closing = [path: string, folder: string, layout: string, until: number]

export interface Manifest {
  version: number
  previous?: string
  time: number
  layout: Layout
  /** The numbers of its first section and of its first file. Both count from the start of the chain. */
  firstSection: number
  firstFile: number
  fragments: Fragment[]
  closed: Closing[]
}

/** A line of JSON, and a line with its checksum. */
export function encodeManifest(manifest: Manifest): Buffer {
  const text = JSON.stringify(manifest)
  return Buffer.from(`${text}\n${crc32(text)}\n`)
}

/** Undefined if it is missing or damaged. */
export function decodeManifest(bytes: Buffer | undefined): Manifest | undefined {
  const [text = '', checksum] = bytes?.toString().split('\n') ?? []
  return text !== '' && checksum === String(crc32(text)) ? (JSON.parse(text) as Manifest) : undefined
}

/** What the checkpoint holds. Without `head`, nothing waits. */
export interface Position {
  version: number
  url: string
  head?: string
  /** The oldest manifest that is still needed. */
  tail?: string
  /** The files before this number are in place. */
  published: number
}

export interface Section {
  number: number
  manifest: string
  fragment: string
  from: number
  length: number
  crc: number
  time: number
}

interface PendingFile {
  folder: string
  layout: string
  sections: Section[]
}

export type ClosedFile = PendingFile & { number: number; path: string }

export interface Roll {
  intervalMs: number
  bytes: number
}

/** A name starts with its batch, so that clean-up can leave alone what later batches have written. */
export const workName = (batchId: number, kind: 'fragment' | 'manifest') =>
  `${batchId}-${randomBytes(6).toString('hex')}.${kind}`

/** The open and closed files that result from replaying a chain of manifests. */
export class Ledger {
  /** Oldest first. */
  manifests: string[] = []
  /** The closed files that are not known to be in place, in order. */
  closed: ClosedFile[] = []
  nextSection = 0
  nextFile = 0
  /** By layout and folder. */
  readonly #open = new Map<string, PendingFile & { bytes: number }>()

  get files(): PendingFile[] {
    return [...this.closed, ...this.#open.values()]
  }

  get openedAt(): number {
    return this.#open.values().reduce((least, { sections }) => Math.min(least, sections[0]!.time), Infinity)
  }

  addSections(name: string, { time, layout: given, firstSection, firstFile, fragments }: Manifest): void {
    const layout = JSON.stringify(given)
    this.manifests.push(name)
    ;[this.nextSection, this.nextFile] = [firstSection, firstFile]
    for (const { name: fragment, sections } of fragments) {
      let from = FRAGMENT_HEADER.length
      for (const [folder, length, crc] of sections) {
        const key = keyOf(folder, layout)
        const file = this.#open.get(key) ?? this.#open.set(key, { folder, layout, sections: [], bytes: 0 }).get(key)!
        file.sections.push({ number: this.nextSection++, manifest: name, fragment, from, length, crc, time })
        file.bytes += length
        from += length
      }
    }
  }

  close([path, folder, layout, until]: Closing): void {
    const file = this.#open.get(keyOf(folder, layout))
    const count = file?.sections.findIndex(({ number }) => number > until) ?? 0
    // A file that is in place may have had all its sections before the chain's tail.
    const sections = file?.sections.splice(0, count < 0 ? Infinity : count) ?? []
    for (const { length } of sections) file!.bytes -= length
    if (file?.sections.length === 0) this.#open.delete(keyOf(folder, layout))
    this.closed.push({ number: this.nextFile++, path, folder, layout, sections })
  }

  /** The files to close at this time, without their names. */
  *due(now: number, roll: Roll): Generator<[folder: string, layout: string, until: number]> {
    const isCrowded = this.manifests.length >= MAX_MANIFESTS || this.#sections >= MAX_SECTIONS
    const dueUntil = Math.max(now - roll.intervalMs, isCrowded ? (this.openedAt + now) / 2 : 0)
    for (const { folder, layout, sections, bytes } of this.#open.values()) {
      const isOld = sections[0]!.time <= dueUntil
      const all = isOld || bytes >= roll.bytes ? [...sections] : []
      let sum = 0
      for (const section of all) {
        if ((sum += section.length) < roll.bytes && !(isOld && section === all.at(-1))) continue
        yield [folder, layout, section.number]
        sum = 0
      }
    }
  }

  /** Forgets the files before this number, and the manifests that only they needed. */
  dropBefore(published: number): void {
    if (!(this.closed[0] && this.closed[0].number < published)) return
    this.closed = this.closed.filter(({ number }) => number >= published)
    const needed = new Set(this.files.map(({ sections }) => sections[0]!.manifest))
    const first = this.manifests.findIndex((name) => needed.has(name))
    this.manifests = first < 0 ? [] : this.manifests.slice(first)
  }

  get #sections(): number {
    return this.#open.values().reduce((total, { sections }) => total + sections.length, 0)
  }
}

const keyOf = (folder: string, layout: string) => `${folder}\n${layout}`
