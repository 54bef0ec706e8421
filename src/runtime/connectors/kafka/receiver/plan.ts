import type { Range } from '../../../../kafka/fetch/range-reader.ts'
import { partitionKey } from '../../../../kafka/partitions.ts'
import type { SourcePlan, SourcePosition } from '../../../core/plan.ts'
import { MAX_PLAN_BYTES, type Received } from './protocol.ts'

/** A block that waits for its batch. */
export interface Block extends Received {
  id: string
  receiver: number
  /** When it was cut; 0 for one that an earlier driver logged. */
  time: number
}

/** What a range costs in the checkpoint, beside its topic's name. */
const RANGE_BYTES = 40

export const planBytesOf = (ranges: readonly Range[]) =>
  ranges.reduce((total, { topic }) => total + topic.length + RANGE_BYTES, 4 * RANGE_BYTES)

/** The first blocks that fit one batch. One is always taken, if it is due. `shareOf` is how much of a batch's memory one needs. */
export function firstBlocks(
  waiting: readonly Block[],
  isDue: (block: Block) => boolean,
  shareOf: (block: Block) => number,
): Block[] {
  const owners = new Map<string, number>()
  let [share, planBytes] = [0, 0]
  const end = waiting.findIndex((block, index) => {
    share += shareOf(block)
    planBytes += planBytesOf(block.ranges)
    // A partition is worked through on one core. Logged blocks may be from a time with another number of receivers.
    const isShared = block.ranges.some(
      (range) => (owners.get(partitionKey(range)) ?? block.receiver) !== block.receiver,
    )
    for (const range of block.ranges) owners.set(partitionKey(range), block.receiver)
    return !isDue(block) || (index > 0 && (isShared || share > 1 || planBytes > MAX_PLAN_BYTES))
  })
  return waiting.slice(0, end < 0 ? undefined : end)
}

function lastRanges(blocks: readonly Received[]): Map<string, Range> {
  return new Map(blocks.flatMap(({ ranges }) => ranges.map((range) => [partitionKey(range), range])))
}

/** The position once these blocks, which follow it, have been received. An offset holds only with the epoch it was read in. */
export function afterBlocks(before: SourcePosition, blocks: readonly Received[]): SourcePosition {
  const last = lastRanges(blocks)
  const partitions = before.partitions.map((known) => {
    const range = last.get(partitionKey(known))
    return range
      ? { ...known, offset: range.until, leaderEpoch: Math.max(range.leaderEpoch, known.leaderEpoch) }
      : known
  })
  return { ...before, partitions }
}

/**
 * Plans these blocks. The leader epochs come from `reached`, the receivers' position, which was checked most recently.
 */
export function withBlocks(before: SourcePosition, blocks: readonly Block[], reached: SourcePosition): SourcePlan {
  const last = lastRanges(blocks)
  const epochs = new Map(reached.partitions.map((known) => [partitionKey(known), known.leaderEpoch]))
  return {
    ...before,
    partitions: before.partitions.map((known) => ({
      ...known,
      until: last.get(partitionKey(known))?.until,
      leaderEpoch: epochs.get(partitionKey(known)) ?? known.leaderEpoch,
    })),
    blocks: blocks.map(({ id, receiver, ranges, span }) => ({
      id,
      receiver,
      ranges: ranges.map(({ topic, partition, from, until }) => [topic, partition, from, until]),
      span,
    })),
  }
}
