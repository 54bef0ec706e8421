import type { CheckpointStore } from '../../api/checkpoint-store.ts'
import { MillraceError } from '../../common/errors.ts'
import { type Checkpoint, encodeCheckpoint } from './record.ts'

const LARGE_OFFSET = 1e12
const LARGE_EPOCH = 100
/** No checkpoint grows this many times by its numbers alone. */
const MAX_GROWTH = 6

/** Judges by the size that it can reach with a plan and large offsets, so that a job fails before a batch rather than after. */
export function checkSize(
  checkpoint: Checkpoint,
  text: string,
  { maxBytes = Infinity, location }: CheckpointStore,
): void {
  if (Buffer.byteLength(text) * MAX_GROWTH <= maxBytes) return
  const sources = checkpoint.sources.map((source) => ({
    ...source,
    partitions: source.partitions.map((position) => {
      const offset = Math.max(position.until ?? position.offset, LARGE_OFFSET)
      return { ...position, offset, until: offset, leaderEpoch: Math.max(position.leaderEpoch, LARGE_EPOCH) }
    }),
  }))
  const size = Buffer.byteLength(encodeCheckpoint({ ...checkpoint, sources }))
  if (size <= maxBytes) return
  const message = `The checkpoint needs up to ${size} bytes, and ${location} holds ${maxBytes}. Read fewer partitions, or set spec.checkpoint.store to Postgres or Redis.`
  throw new MillraceError('CheckpointTooLarge', message)
}
