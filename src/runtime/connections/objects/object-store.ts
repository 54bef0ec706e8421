import type { MillraceError } from '../../../common/errors.ts'
import type { FailureCode } from '../../../common/failure-codes.ts'

const PARALLEL_REQUESTS = 16

export type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>

export interface StoredObject {
  name: string
  bytes: number
}

/** A folder, or a prefix in a bucket. Names are relative to it, with `/` between their parts. Every call may be repeated. */
export interface ObjectStore {
  /** For messages. */
  readonly url: string
  /** Durable when it returns. In a folder, a crash may leave a part of the file. */
  put(name: string, bytes: Uint8Array, signal?: AbortSignal): Promise<void>
  /** Like `put`, but the file appears whole or not at all, and is never in memory whole. It calls `content` for each try. */
  publish(name: string, content: () => Chunks, signal?: AbortSignal): Promise<void>
  /** Removes what calls of `publish` for this name have left when they were cut off. */
  abandon(name: string, signal?: AbortSignal): Promise<void>
  /** Undefined if there is no such file. `range` is the first byte and the number of bytes. */
  get(name: string, signal?: AbortSignal, range?: [from: number, length: number]): Promise<Buffer | undefined>
  /** All files under a folder, at any depth. The empty name is the store's own folder. */
  list(folder: string, signal?: AbortSignal): Promise<StoredObject[]>
  delete(names: readonly string[], signal?: AbortSignal): Promise<void>
}

export interface FaultHandling {
  /** The code of its errors, which are all retriable. */
  failure: FailureCode
  /** With this, a bucket that fails or is slow is reported and waited for. Without, a call gives up after a few tries. */
  onStall?: (error: MillraceError) => void
}

/** Makes one request for each name, several at a time. */
export async function forEachName(
  names: readonly string[],
  request: (name: string) => Promise<unknown>,
): Promise<void> {
  const left = names.values()
  const work = async () => {
    for (const name of left) await request(name)
  }
  await Promise.all(Array.from({ length: PARALLEL_REQUESTS }, work))
}
