import { partitionKey } from '../../../kafka/partitions.ts'
import { CorruptBatch, type RecordBatch } from '../../../kafka/records/batch.ts'
import type { SourceRange } from '../../rpc/messages.ts'
import { batchesIn } from '../block.ts'
import type { BlockRef } from '../messages.ts'

/** Gets a core the blocks of its task from the executor's main thread, one at a time. */
export class BlockReader {
  readonly #find: (block: BlockRef) => Promise<Uint8Array | undefined>
  #current: { id: string; run: AbortSignal; batches: Map<string, RecordBatch[]> | undefined } | undefined

  constructor(find: (block: BlockRef) => Promise<Uint8Array | undefined>) {
    this.#find = find
  }

  /** Undefined if the block is lost or damaged. */
  async batchesOf(range: SourceRange, block: BlockRef, run: AbortSignal): Promise<RecordBatch[] | undefined> {
    if (this.#current?.id !== block.id || this.#current.run !== run) {
      const bytes = await this.#find(block)
      run.throwIfAborted()
      this.#current = {
        id: block.id,
        run,
        batches: bytes && intact(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)),
      }
    }
    return this.#current.batches?.get(partitionKey(range))
  }
}

function intact(block: Buffer): Map<string, RecordBatch[]> | undefined {
  try {
    return batchesIn(block)
  } catch (error) {
    if (error instanceof CorruptBatch) return undefined
    throw error
  }
}
