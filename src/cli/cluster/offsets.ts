import { MillraceError } from '../../common/errors.ts'
import type { PartitionRow, Snapshot } from '../../dashboard/model.ts'
import type { LiveJob } from '../../kubernetes/resources.ts'
import { decodeCheckpoint } from '../../runtime/checkpoint/record.ts'
import { decodePointer } from '../../runtime/checkpoint/relocation.ts'
import { ConfigMapStore } from '../../runtime/checkpoint/stores/configmap.ts'
import { print, printJson, say, table } from '../terminal.ts'
import { type ClusterFlags, Session } from './session.ts'

export interface Offsets {
  /** Empty if the job has none yet, or if they are `elsewhere`. */
  rows: PartitionRow[]
  isLive: boolean
  /** The store that only a driver can read. */
  elsewhere?: string
  /** The operators that hold state. */
  stateful: string[]
}

export async function offsetsCommand(name: string, flags: ClusterFlags): Promise<void> {
  const session = await Session.open(flags)
  const { rows, isLive, elsewhere } = await readOffsets(session, await session.job(name))
  if (elsewhere)
    throw new MillraceError(
      'NoDriver',
      `The checkpoint is in the job's ${elsewhere} store, and no driver can be reached to read it.`,
    )
  if (flags.output) return printJson(rows)
  if (rows.length === 0) return say('The job has no offsets yet.')
  if (!isLive) say('No driver can be reached, so these are the offsets in the checkpoint.')
  const cells = rows.map(({ source, topic, partition, offset, end, lag, executor }) => [
    source,
    topic,
    partition,
    offset,
    end,
    lag,
    executor,
  ])
  print(table([['SOURCE', 'TOPIC', 'PARTITION', 'OFFSET', 'END', 'LAG', 'EXECUTOR'], ...cells]))
}

/** From the driver, or else from the job's ConfigMap. */
export async function readOffsets(session: Session, job: LiveJob): Promise<Offsets> {
  const holders = (operators: readonly { name: string; keys: number; watermark?: number }[] = []) =>
    operators.flatMap(({ name, keys, watermark }) => (keys > 0 || watermark !== undefined ? name : []))
  const rows = await session.askDriverIfAllowed<PartitionRow[]>(job, '/api/partitions')
  if (rows?.length) {
    const snapshot = await session.askDriver<Snapshot>(job, '/api/dashboard')
    return { rows, isLive: true, stateful: holders(snapshot?.state.operators) }
  }
  const store = new ConfigMapStore(session.client, job.metadata)
  const { text } = await store.read()
  const elsewhere = decodePointer(text)?.store
  if (text === undefined || elsewhere) return { rows: [], isLive: false, elsewhere, stateful: [] }
  const { sources, state } = decodeCheckpoint(text, store.location).committed
  const stored = sources.flatMap(({ name: source, partitions }) =>
    partitions.map(({ topic, partition, offset }) => ({ source, topic, partition, offset })),
  )
  return { rows: stored, isLive: false, stateful: holders(state?.operators) }
}
