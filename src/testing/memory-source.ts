import type { KafkaRecord } from '../api/record.ts'
import type { SourcePosition } from '../runtime/core/plan.ts'
import type { RangeRead, RawRecord, ReadContext, SourceRange, SourceReader } from '../runtime/core/source.ts'
import { startOf } from '../runtime/local/trial-run.ts'

/** A topic in memory, with the source's name. */
export class MemorySource implements SourceReader {
  readonly name: string
  readonly partitions: KafkaRecord<null, unknown>[][]

  constructor(name: string, partitions: number) {
    this.name = name
    this.partitions = Array.from({ length: partitions }, () => [])
  }

  get start(): SourcePosition {
    return startOf(this.name, this.name, this.partitions.length)
  }

  /** Each partition gets an equal run of the values. */
  append(values: readonly unknown[], timestamp: number): void {
    values.forEach((value, index) => {
      const partition = Math.floor((index * this.partitions.length) / values.length)
      const records = this.partitions[partition]!
      records.push({ topic: this.name, partition, offset: records.length, timestamp, key: null, value, headers: [] })
    })
  }

  async read(range: SourceRange, context: ReadContext): Promise<RangeRead> {
    const records = this.partitions[range.partition]!.slice(range.from, range.until)
    for (const record of records) {
      try {
        if (!context.skips?.(record.offset, () => record as RawRecord)) context.push(record)
      } catch (error) {
        context.fail(error, record.offset)
      }
    }
    return { index: range.index, records: records.length, bytes: 0 }
  }
}
