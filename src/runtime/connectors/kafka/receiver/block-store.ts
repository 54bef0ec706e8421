import { randomUUID } from 'node:crypto'
import { type FileHandle, open, unlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { ReceiverSettings } from '../../../../spec/receiver.ts'

type Kept = { place: 'memory'; size: number; bytes: Buffer } | { place: 'disk'; size: number; file: FileHandle }

/** The blocks that one executor holds. One that finds no room is not kept, and is read from the log or Kafka again. */
export class BlockStore {
  readonly #blocks = new Map<string, Kept>()
  readonly #room: Record<Kept['place'], number>

  constructor(limits: Record<Kept['place'], number>) {
    this.#room = { ...limits }
  }

  async put(
    id: string,
    bytes: Buffer,
    { usesMemory, usesDisk }: Pick<ReceiverSettings, 'usesMemory' | 'usesDisk'>,
  ): Promise<void> {
    const size = bytes.length
    if (usesMemory && size <= this.#room.memory) return this.#keep(id, { place: 'memory', size, bytes })
    const file = usesDisk && size <= this.#room.disk ? await spill(bytes) : undefined
    if (file) this.#keep(id, { place: 'disk', size, file })
  }

  async get(id: string): Promise<Buffer | undefined> {
    const kept = this.#blocks.get(id)
    if (kept?.place !== 'disk') return kept?.bytes
    const read = await kept.file.read(Buffer.allocUnsafe(kept.size), 0, kept.size, 0).catch(() => undefined)
    return read?.bytesRead === kept.size ? read.buffer : undefined
  }

  /** Default: all. */
  drop(ids: Iterable<string> = this.#blocks.keys()): void {
    for (const id of ids) {
      const kept = this.#blocks.get(id)
      if (kept) this.#room[kept.place] += kept.size
      if (kept?.place === 'disk') kept.file.close().catch(() => {})
      this.#blocks.delete(id)
    }
  }

  #keep(id: string, kept: Kept): void {
    this.#room[kept.place] -= kept.size
    this.#blocks.set(id, kept)
  }
}

/** The file loses its name at once, so that a killed executor leaves nothing behind. Undefined if the disk refuses. */
async function spill(bytes: Buffer): Promise<FileHandle | undefined> {
  const path = join(tmpdir(), `millrace-block-${randomUUID()}`)
  const file = await open(path, 'wx+', 0o600).catch(() => undefined)
  try {
    await unlink(path)
    await file?.writeFile(bytes)
    return file
  } catch {
    await file?.close()
    return undefined
  }
}
