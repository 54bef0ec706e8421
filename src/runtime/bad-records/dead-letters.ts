import type { JobName } from '../../api/checkpoint-store.ts'
import type { RecordToWrite } from '../../kafka/records/encoder.ts'
import { itemText, type LeftOut } from './screen.ts'

/** Its markers go by this name, which no output can have. */
export const DEAD_LETTERS = '(dead letters)'

/** A record's own bytes, or an item as JSON, with the error and the origin in headers. `part` is the same in every rerun. */
export function toDeadLetters(
  leftOut: readonly LeftOut[],
  job: JobName,
): { part: string; record: RecordToWrite; turn: number }[] {
  const repeats = new Map<string, number>()
  return leftOut.map((entry) => {
    const { task, error } = entry
    const { offsetRange, partitionId } = task
    const place = offsetRange && {
      source: offsetRange.source,
      topic: offsetRange.topic,
      partition: offsetRange.partition,
    }
    const origin =
      'record' in entry
        ? { ...place, offset: entry.record.offset, timestamp: entry.record.timestamp }
        : { ...place, step: entry.step.label }
    const facts = Object.entries({ error, job: `${job.namespace}/${job.name}`, batch: task.batchId, ...origin })
    const headers = facts.map(([name, value]) => ({ key: `millrace-${name}`, value: Buffer.from(String(value)) }))
    const content =
      'record' in entry
        ? { ...entry.record, headers: [...entry.record.headers, ...headers] }
        : { key: null, value: Buffer.from(itemText(entry.item)), headers }
    const id = `${offsetRange?.source ?? ''}/${partitionId}/${'record' in entry ? entry.record.offset : `${entry.step.id}/${entry.hash}`}`
    repeats.set(id, (repeats.get(id) ?? 0) + 1)
    return {
      part: `${id}/${repeats.get(id)}`,
      record: { ...content, timestamp: Date.now() },
      turn: offsetRange?.partition ?? partitionId,
    }
  })
}
