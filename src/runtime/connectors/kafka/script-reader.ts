import { z } from 'zod'
import { checkSourceOptions, type DecodeOptions } from '../../../api/source.ts'
import { MillraceError } from '../../../common/errors.ts'
import type { KafkaCluster } from '../../../kafka/cluster.ts'
import { type Range, RangeReader } from '../../../kafka/fetch/range-reader.ts'
import { EARLIEST, LATEST, listOffsets } from '../../../kafka/offsets.ts'
import { describePartition, partitionKey } from '../../../kafka/partitions.ts'
import { whyNoEffect } from '../../../spec/client/properties.ts'
import { POD_MOUNTS } from '../../../spec/client/references.ts'
import { resolveClient } from '../../../spec/client/resolve.ts'
import { topicName } from '../../../spec/fields.ts'
import { parseWith } from '../../../spec/problems.ts'
import type { Properties } from '../../../spec/property-text.ts'
import { valid } from '../../../spec/settings.ts'
import { fetchLimits, KafkaClients, prepareKerberos } from '../../connections/kafka.ts'
import { RecordDecoder } from './record-decoder.ts'

const RETRY_FOR_MS = 30_000
const CACHE = { maxEntries: 1, maxBytes: 16 * 2 ** 20 }

const offset = z.int().min(0)
const rangesSchema = z.array(
  z
    .object({ topic: topicName, partition: z.int().min(0), fromOffset: offset, untilOffset: offset })
    .refine((range) => range.fromOffset <= range.untilOffset, 'fromOffset is after untilOffset'),
)

/** What `readRanges` does, one record batch at a time. */
export async function* readInBulk(
  params: Properties,
  wanted: unknown,
  options: DecodeOptions<unknown, unknown>,
): AsyncGenerator<unknown[]> {
  const place = { namespace: undefined, mounts: POD_MOUNTS, directory: process.cwd() }
  const { properties: kafka } = valid(resolveClient([{ kafka: { params }, path: [] }], place))
  for (const key of Object.keys(params)) {
    const reason = whyNoEffect(key)
    if (reason !== undefined) process.emitWarning(`readRanges: ${key} has no effect. ${reason}`)
  }
  prepareKerberos([kafka])
  const decoder = new RecordDecoder(checkSourceOptions(options, ['key', 'value']), { kafka, connections: [] })
  const clients = new KafkaClients()
  try {
    const cluster = clients.for(kafka)
    const ranges = await located(cluster, valid(parseWith(rangesSchema, wanted, ['ranges'])))
    const reader = new RangeReader(cluster, { ...fetchLimits(kafka), cache: CACHE, retryForMs: RETRY_FOR_MS })
    for (const range of ranges) {
      for await (const batches of reader.read(range)) {
        for (const batch of batches) {
          const records: unknown[] = []
          await decoder.decode([batch], range, (record) => void records.push(record))
          yield records
        }
      }
    }
  } finally {
    clients.close()
  }
}

/** Checks every range before the first record, so that a script does not do half its work. */
async function located(cluster: KafkaCluster, wanted: z.output<typeof rangesSchema>): Promise<Range[]> {
  const ranges = wanted.filter(({ fromOffset, untilOffset }) => fromOffset < untilOffset)
  if (ranges.length === 0) return []
  await cluster.refresh([...new Set(ranges.map(({ topic }) => topic))])
  const partitions = [...new Map(ranges.map((range) => [partitionKey(range), range])).values()]
  const [starts, ends] = await Promise.all([
    listOffsets(cluster, partitions, EARLIEST),
    listOffsets(cluster, partitions, LATEST),
  ])
  const [error] = [...starts.errors, ...ends.errors]
  if (error) throw error
  return ranges.map(({ fromOffset: from, untilOffset: until, ...partition }) => {
    const start = starts.found.get(partitionKey(partition))!.offset
    const end = ends.found.get(partitionKey(partition))!.offset
    if (from >= start && until <= end)
      return { ...partition, topicId: cluster.topic(partition.topic)!.id, leaderEpoch: -1, from, until }
    const message = `The range [${from}, ${until}) of ${describePartition(partition)} is not within what can be read, [${start}, ${end}).`
    throw new MillraceError('OffsetOutOfRange', message)
  })
}
