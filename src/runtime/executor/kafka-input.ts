import type { KafkaRecord } from '../../api/record.ts'
import { RangeReader } from '../../kafka/fetch/range-reader.ts'
import { describePartition } from '../../kafka/partitions.ts'
import type { RecordCursor } from '../../kafka/records/cursor.ts'
import type { SourceSettings } from '../../spec/settings.ts'
import type { KafkaClients } from '../connect.ts'
import { explained } from '../job/user-error.ts'
import type { SourceRange } from '../rpc/messages.ts'
import type { Push } from './operators.ts'
import type { SourceInput } from './task-runner.ts'

const CACHE = { maxEntries: 64, maxBytes: 16 * 2 ** 20 }

/** Turns a source's ranges into records. */
export class KafkaInput implements SourceInput {
  readonly #reader: RangeReader

  constructor({ kafka }: SourceSettings, clients: KafkaClients) {
    this.#reader = new RangeReader(clients.for(kafka), {
      fetchMaxBytes: kafka['fetch.max.bytes'],
      partitionMaxBytes: kafka['max.partition.fetch.bytes'],
      cache: CACHE,
    })
  }

  queue(ranges: readonly SourceRange[]): Promise<SourceRange[]> {
    return this.#reader.queue(ranges)
  }

  async read(range: SourceRange, push: Push, signal: AbortSignal): Promise<number> {
    let records = 0
    await this.#reader.read(range, (cursor) => void (records += pushRecords(cursor, range, push)), signal)
    return records
  }
}

/**
 * The hot loop. Records are decoded whole into plain objects: with getters that decode on first use,
 * `{ ...record }` and the shuffle would silently drop the key and the value.
 */
function pushRecords(cursor: RecordCursor, range: SourceRange, push: Push): number {
  const { topic, partition } = range
  const { bytes } = cursor
  let count = 0
  try {
    for (; cursor.next(); count++) {
      const record: KafkaRecord = {
        topic,
        partition,
        offset: cursor.offset,
        timestamp: cursor.timestamp,
        key: text(bytes, cursor.keyStart, cursor.keyLength),
        value: text(bytes, cursor.valueStart, cursor.valueLength),
        headers: cursor.headers(),
      }
      push(record)
    }
  } catch (error) {
    throw explained(error, `${describePartition(range)}, offset ${cursor.offset}`)
  }
  return count
}

function text(bytes: Buffer, start: number, length: number): string | null {
  return length < 0 ? null : bytes.toString(undefined, start, start + length)
}
