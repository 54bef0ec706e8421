import { bytes, counted, whole } from '../format.ts'
import type { ErrorEntry, PartitionRow, Snapshot } from '../model.ts'
import { byId, clock, setText } from './dom.ts'
import { Table } from './table.ts'

type Show = (snapshot: Snapshot) => void

/** A pod's name begins with its job's, which says nothing here. */
const shortName = (executor = '') => executor.replace(/^.+-executor-\w+-/, '…')

export function createPartitions(): Show {
  const filter = byId<HTMLInputElement>('filter')
  const table = new Table<PartitionRow>('partitions', 'Partitions', 'None.', [
    { title: 'Topic', text: ({ topic }) => topic },
    { title: 'Partition', kind: 'number', text: ({ partition }) => String(partition) },
    {
      title: 'Lag',
      kind: 'number',
      text: ({ lag }) => (lag === undefined ? 'unknown' : whole(lag)),
      share: ({ lag = 0 }, all) => lag / (all.find((row) => row.lag !== undefined)?.lag ?? 0),
      level: ({ lag }) => (lag === undefined ? 'stuck' : undefined),
    },
    { title: 'Leader', kind: 'number', text: ({ leader }) => String(leader ?? 'none') },
    { title: 'Executor', text: ({ executor }) => shortName(executor) },
    {
      title: 'Locality',
      text: ({ isLocal }) => (isLocal === undefined ? 'any' : isLocal ? 'local' : 'remote'),
      level: ({ isLocal }) => (isLocal === undefined ? 'neutral' : isLocal ? 'well' : 'behind'),
    },
  ])
  let latest: Snapshot | undefined
  const show: Show = (snapshot) => {
    const { partitions, partitionCount, figures } = (latest = snapshot)
    const wanted = filter.value.trim().toLowerCase()
    table.show(
      partitions.filter(({ topic, partition, executor }) =>
        `${topic}-${partition} ${executor}`.toLowerCase().includes(wanted),
      ),
    )
    const count =
      partitions.length < partitionCount
        ? `${whole(partitions.length)} of ${whole(partitionCount)}`
        : whole(partitionCount)
    setText(
      byId('partitions-note'),
      `${count}, most lag first${figures.localPercent === undefined ? '' : `, ${figures.localPercent}% local`}`,
    )
  }
  filter.addEventListener('input', () => latest && show(latest))
  return show
}

export function createExecutors(): Show {
  const table = new Table<Snapshot['executors'][number]>('executors', 'Executors', 'None is connected.', [
    { title: 'Executor', text: ({ id }) => id },
    { title: 'Node', text: ({ node = 'this machine' }) => node },
    { title: 'Cores', kind: 'number', text: ({ cores }) => String(cores) },
    { title: 'Partitions', kind: 'number', text: ({ partitions }) => whole(partitions) },
  ])
  return ({ executors }) => table.show(executors)
}

export function createState(): Show {
  const table = new Table<string[]>('state', 'State and counters', 'The job keeps neither.', [
    { title: 'Name', text: ([name = '']) => name },
    { title: 'Kind', text: ([, kind = '']) => kind },
    { title: 'Size', kind: 'number', text: ([, , size = '']) => size },
  ])
  return ({ state: { operators, logBytes, fullestCore }, counters }) => {
    table.show([
      ...operators.map(({ name, kind, keys, watermark }) => [
        name,
        watermark === undefined ? kind : `${kind}, watermark ${clock(watermark)}`,
        counted(keys, 'key'),
      ]),
      ...counters.map(([name, total]) => [name, 'counter', whole(total)]),
    ])
    const memory = fullestCore ? `, fullest core ${bytes(fullestCore.bytes)} of ${bytes(fullestCore.maxBytes)}` : ''
    setText(byId('state-note'), operators.length > 0 ? `Log ${bytes(logBytes)}${memory}` : '')
  }
}

export function createErrors(): Show {
  const table = new Table<ErrorEntry>('errors', 'Recent errors', '', [
    { title: 'Last', text: ({ lastTime }) => clock(lastTime) },
    { title: 'Reason', text: ({ reason }) => reason, level: () => 'stuck' },
    { title: 'Message', kind: 'message', text: ({ message }) => message },
    { title: 'Times', kind: 'number', text: ({ count }) => whole(count) },
  ])
  return ({ errors }) => {
    byId('errors-card').hidden = errors.length === 0
    table.show(errors)
  }
}
