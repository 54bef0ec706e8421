import type { JobName } from '../../../api/checkpoint-store.ts'
import { MillraceError } from '../../../common/errors.ts'
import type { KafkaCluster } from '../../../kafka/cluster.ts'
import { readCommitted, valueText } from '../../../kafka/own-topic.ts'
import type { Outgoing } from '../../../kafka/produce/produce.ts'
import { BatchEncoder } from '../../../kafka/records/encoder.ts'
import type { Parts, Run } from '../../rpc/messages.ts'

const MARKER_VERSION = 1
/** All the job's producers are fenced by then, so only a job of the same name with another checkpoint can keep it waiting. */
const ENDING_MS = 5000

interface MarkerRecord {
  version: number
  job: string
  batchId: number
  output: string
  parts: string[]
}

export const markerTopic = ({ namespace, name }: JobName) => `__millrace-markers.${namespace}.${name}`

/** `transaction` must be unique within the batch, and should recur in later ones, so that compaction keeps the topic small. */
export function markerBatch(job: JobName, run: Run, transaction: string, output: string, parts: string[]): Outgoing {
  const marker: MarkerRecord = { version: MARKER_VERSION, job: run.jobId, batchId: run.batchId, output, parts }
  const encoder = new BatchEncoder()
  encoder.add({
    key: Buffer.from(`${transaction}/${run.attempt}`),
    value: Buffer.from(JSON.stringify(marker)),
    timestamp: Date.now(),
  })
  return { topic: markerTopic(job), partition: 0, records: encoder.finish() }
}

/** The parts of a batch that committed transactions cover. The cluster must read committed records only. */
export async function readMarkers(cluster: KafkaCluster, job: JobName, jobId: string, batchId: number): Promise<Parts> {
  const done: Parts = []
  const topic = markerTopic(job)
  const isWhole = await visitMarkers(cluster, topic, { jobId, patienceMs: ENDING_MS }, (marker) => {
    if (marker.batchId === batchId) for (const part of marker.parts) done.push([marker.output, part])
  })
  if (isWhole) return done
  throw new MillraceError(
    'TransactionOpen',
    `Another producer has a transaction open in ${topic}. The job waits for it to end.`,
    { retriable: true },
  )
}

export async function lastMarkedBatch(cluster: KafkaCluster, job: JobName, jobId: string): Promise<number> {
  let last = 0
  await visitMarkers(
    cluster,
    markerTopic(job),
    { jobId, patienceMs: 0 },
    ({ batchId }) => (last = Math.max(last, batchId)),
  )
  return last
}

async function visitMarkers(
  cluster: KafkaCluster,
  topic: string,
  { jobId, patienceMs }: { jobId: string; patienceMs: number },
  visit: (marker: MarkerRecord) => void,
): Promise<boolean> {
  const { isWhole } = await readCommitted(cluster, topic, { from: 0, patienceMs }, (record) => {
    const text = valueText(record)
    if (!text.includes(jobId)) return
    const marker = JSON.parse(text) as MarkerRecord
    if (marker.version <= MARKER_VERSION) return visit(marker)
    throw new MillraceError(
      'MarkersTooNew',
      `The markers in ${topic} have version ${marker.version}. Run the job with a newer Millrace.`,
    )
  })
  return isWhole
}
