import { MillraceError } from '../../../common/errors.ts'
import type { PartitionRow } from '../../../dashboard/model.ts'
import { partitionKey } from '../../../kafka/partitions.ts'
import type { OffsetSettings } from '../../../spec/settings.ts'
import type { JobPosition } from '../../checkpoint/record.ts'
import type { Assignment } from '../placement/assignment.ts'
import type { Locality } from '../placement/locality.ts'
import type { Offsets } from '../plan.ts'
import { resolveOffsets } from '../reset/offsets.ts'
import type { KafkaSource } from '../sources/discovery.ts'

/** The parts of a running driver that are looked at. */
export interface Inside {
  sources: readonly KafkaSource[]
  locality: Pick<Locality, 'isLocal'>
  position(): JobPosition
  ends(): Offsets
  assignment(): Assignment | undefined
  executors(): Assignment['executors']
}

export function partitionsOf(inside: Inside): PartitionRow[] {
  const [position, ends, assignment] = [inside.position(), inside.ends(), inside.assignment()]
  return inside.sources.flatMap(({ settings: { name: source }, cluster }) =>
    (position.sources.find(({ name }) => name === source)?.partitions ?? []).map(({ topic, partition, offset }) => {
      const id = { source, topic, partition }
      const end = ends.get(source)?.get(partitionKey(id))
      const leader = cluster.leaderOf(id)
      return {
        ...id,
        offset,
        end,
        lag: end === undefined ? undefined : Math.max(end - offset, 0),
        leader: leader instanceof MillraceError ? undefined : leader.broker,
        executor: assignment?.homeOf(id)?.executor.id,
        isLocal: inside.locality.isLocal(id),
      }
    }),
  )
}

/** Each partition with where a reset would put it. It moves nothing. */
export async function previewReset(inside: Inside, to: OffsetSettings): Promise<PartitionRow[]> {
  const rows = partitionsOf(inside)
  for (const source of inside.sources) {
    const own = rows.filter((row) => row.source === source.settings.name)
    const targets = await resolveOffsets(source, own, to)
    for (const row of own) row.target = targets.get(partitionKey(row))
  }
  return rows
}
