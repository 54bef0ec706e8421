import { partitionKey } from '../../../kafka/partitions.ts'
import type { PlannedBlock, Position, SourcePosition } from '../../checkpoint/record.ts'
import type { SourceRange } from '../../rpc/messages.ts'
import { MAX_PLAN_BYTES } from '../limits.ts'
import type { Received } from '../messages.ts'

/** A block that waits for its batch. */
export interface Block extends Received {
  id: string
  receiver: number
  /** When it was cut; 0 for one that an earlier driver logged. */
  time: number
}

/** What a range costs in the checkpoint, beside its topic's name. */
const RANGE_BYTES = 40

/** The first blocks that fit one batch. One is always taken, if it is due. */
export function firstBlocks(waiting: readonly Block[], isDue: (block: Block) => boolean, maxBytes: number): Block[] {
  const owners = new Map<string, number>()
  let [bytes, planBytes] = [0, 0]
  const end = waiting.findIndex((block, index) => {
    bytes += block.bytes
    planBytes += block.ranges.reduce((total, { topic }) => total + topic.length + RANGE_BYTES, 3 * RANGE_BYTES)
    // A partition is worked through on one core. Logged blocks may be from a time with another number of receivers.
    const isShared = block.ranges.some(
      (range) => (owners.get(partitionKey(range)) ?? block.receiver) !== block.receiver,
    )
    for (const range of block.ranges) owners.set(partitionKey(range), block.receiver)
    return !isDue(block) || (index > 0 && (isShared || bytes > maxBytes || planBytes > MAX_PLAN_BYTES))
  })
  return waiting.slice(0, end < 0 ? undefined : end)
}

function endsOf(blocks: readonly Received[]): Map<string, number> {
  return new Map(blocks.flatMap(({ ranges }) => ranges.map((range) => [partitionKey(range), range.until])))
}

/** The position once these blocks, which follow it, have been received. */
export function afterBlocks(before: SourcePosition, blocks: readonly Received[]): SourcePosition {
  const ends = endsOf(blocks)
  const partitions = before.partitions.map((known) => ({
    ...known,
    offset: ends.get(partitionKey(known)) ?? known.offset,
  }))
  return { ...before, partitions }
}

/** `reached` is where receiving has got to, in whose leader epochs the log was last seen. */
export function withBlocks(before: SourcePosition, blocks: readonly Block[], reached: SourcePosition): SourcePosition {
  const ends = endsOf(blocks)
  const epochs = new Map(reached.partitions.map((known) => [partitionKey(known), known.leaderEpoch]))
  return {
    ...before,
    partitions: before.partitions.map((known) => ({
      ...known,
      until: ends.get(partitionKey(known)),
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

/** Data loss, or a changed manifest, may have narrowed a position since. Its ranges then keep their places. */
export function rangesOfBlocks(
  source: string,
  positions: readonly Position[],
  blocks: readonly PlannedBlock[],
): SourceRange[] {
  const byKey = new Map(positions.map((known) => [partitionKey(known), known]))
  let index = 0
  return blocks.flatMap(({ ranges, ...block }, piece) =>
    ranges.map(([topic, partition, from, until]) => {
      const { topicId, leaderEpoch, offset, until: end = offset } = byKey.get(partitionKey({ topic, partition }))!
      const within = (edge: number) => Math.min(Math.max(edge, offset), end)
      return {
        source,
        index: index++,
        piece,
        topic,
        topicId,
        partition,
        leaderEpoch,
        from: within(from),
        until: within(until),
        block,
      }
    }),
  )
}
