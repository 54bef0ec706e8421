import { isRetriable } from '../../../common/errors.ts'
import { describePartition } from '../../../kafka/partitions.ts'
import type { Pipeline } from '../../executor/pipeline.ts'
import type { SourceInput } from '../../executor/task-runner.ts'
import { explained } from '../../job/user-error.ts'
import { type RangeRead, type Run, type SourceRange, toOffsetRange } from '../../rpc/messages.ts'
import { blockLost } from '../messages.ts'

/** Takes each block through the stage as one partition. Bad records and event times are still noted by range. */
export async function runBlocks(
  { jobId, batchId, batchTime, attempt }: Run,
  ranges: readonly SourceRange[],
  reader: SourceInput,
  pipeline: Pipeline,
  signal: AbortSignal,
): Promise<RangeRead[]> {
  const { screen } = pipeline
  const common = { jobId, batchId, batchTime, attempt }
  const reads: RangeRead[] = []
  for (const [partitionId, ofBlock] of Map.groupBy(ranges, ({ piece }) => piece)) {
    const block = { ...common, partitionId, offsetRange: undefined, blockRanges: ofBlock.map(toOffsetRange) }
    let where = `block ${partitionId} of batch ${batchId}`
    try {
      pipeline.startPartition(block)
      for (const range of ofBlock) {
        const task = { ...common, partitionId: range.index, offsetRange: toOffsetRange(range) }
        where = describePartition(range)
        screen.enterRange(task)
        reads.push(await reader.read(range, pipeline.pushFromBlock, signal, screen))
        signal.throwIfAborted()
        for (const assigner of pipeline.assigners) assigner.endPartition(task)
      }
      where = `block ${partitionId} of batch ${batchId}`
      screen.enterRange(block)
      await pipeline.endPartition(block, signal)
    } catch (error) {
      const isGone = isRetriable(error) && ['OffsetOutOfRange', 'TopicMissing'].includes(error.code)
      throw isGone ? blockLost(ofBlock[0]!.source, error) : explained(error, where)
    }
  }
  return reads
}
