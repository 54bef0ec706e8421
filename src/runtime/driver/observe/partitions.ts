import type { PartitionRow } from '../../../dashboard/model.ts'
import { partitionKey } from '../../../kafka/partitions.ts'
import type { OffsetSettings } from '../../../spec/settings.ts'
import type { Checkpoint, Offsets } from '../../core/plan.ts'
import type { Placement, Source } from '../../core/source.ts'
import type { Assignment, Executor } from '../placement/assignment.ts'

/** The parts of a running driver that are looked at. */
export interface Inside {
  sources: { byName: ReadonlyMap<string, Source>; latest: { ends: Offsets } }
  checkpoints: { stored: Checkpoint }
  scheduler: { assignment: Assignment | undefined }
  pool: { available: Executor[] }
  placement?: Placement
}

export function partitionsOf({ sources, checkpoints, scheduler, placement }: Inside): PartitionRow[] {
  const read = checkpoints.stored.committed.sources
  return [...sources.byName.keys()].flatMap((source) =>
    (read.find(({ name }) => name === source)?.partitions ?? []).map(({ topic, partition, offset }) => {
      const id = { source, topic, partition }
      const end = sources.latest.ends.get(source)?.get(partitionKey(id))
      return {
        ...id,
        offset,
        end,
        lag: end === undefined ? undefined : Math.max(end - offset, 0),
        leader: placement?.leaderOf(id),
        executor: scheduler.assignment?.homeOf(id)?.executor.id,
        isLocal: placement?.isLocal(id),
      }
    }),
  )
}

/** Each partition with where a reset would put it. It moves nothing. */
export async function previewReset(inside: Inside, to: OffsetSettings): Promise<PartitionRow[]> {
  const rows = partitionsOf(inside)
  for (const [name, source] of inside.sources.byName) {
    const own = rows.filter((row) => row.source === name)
    const targets = await source.resolve!(own, to)
    for (const row of own) row.target = targets.get(partitionKey(row))
  }
  return rows
}
