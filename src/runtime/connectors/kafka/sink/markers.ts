import { MillraceError } from '../../../../common/errors.ts'
import type { KafkaCluster } from '../../../../kafka/cluster.ts'
import { readCommitted, valueText } from '../../../../kafka/read-partition.ts'
import { BatchEncoder } from '../../../../kafka/records/encoder.ts'
import type { Part, SinkAttempt } from '../../../core/sink.ts'

const MARKER_VERSION = 1
/**
 * How long reading waits for an open transaction to end. The job's own producers are fenced by then, so the transaction
 * can only belong to a job of the same name with another checkpoint.
 */
const ENDING_MS = 5000
/** This keeps a record to a few kB, which any topic takes. */
const PARTS_PER_RECORD = 200

interface MarkerRecord {
  version: number
  job: string
  batchId: number
  output: string
  parts: string[]
}

export const markersIdOf = (connection: string) => `kafka ${connection}`

/** `transaction` must be unique within the batch, and should recur in later ones, so that compaction keeps the topic small. */
export function markerBatch(
  attempt: SinkAttempt,
  transaction: string,
  output: string,
  parts: readonly string[],
): Buffer {
  const encoder = new BatchEncoder()
  for (let from = 0; from < parts.length; from += PARTS_PER_RECORD) {
    const some = parts.slice(from, from + PARTS_PER_RECORD)
    const marker: MarkerRecord = {
      version: MARKER_VERSION,
      job: attempt.jobId,
      batchId: attempt.batchId,
      output,
      parts: some,
    }
    encoder.add({
      key: Buffer.from(`${transaction}/${attempt.number}${from === 0 ? '' : `/${from}`}`),
      value: Buffer.from(JSON.stringify(marker)),
      timestamp: Date.now(),
    })
  }
  return encoder.finish()
}

/** The parts of a batch that committed transactions cover. The cluster must read committed records only. */
export async function readMarkers(
  cluster: KafkaCluster,
  topic: string,
  jobId: string,
  batchId: number,
): Promise<Part[]> {
  const done: Part[] = []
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

export async function lastMarkedBatch(cluster: KafkaCluster, topic: string, jobId: string): Promise<number> {
  let last = 0
  await visitMarkers(cluster, topic, { jobId, patienceMs: 0 }, ({ batchId }) => (last = Math.max(last, batchId)))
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
