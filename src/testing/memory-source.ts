import type { KafkaRecord } from '../api/record.ts'
import { describePartition } from '../kafka/partitions.ts'
import type { SourcePosition } from '../runtime/checkpoint/record.ts'
import type { SourceInput } from '../runtime/executor/task-runner.ts'
import { startOf } from '../runtime/inline/run.ts'
import { explained } from '../runtime/job/user-error.ts'
import type { RangeRead, SourceRange } from '../runtime/rpc/messages.ts'

/** A topic in memory, with the source's name. */
export class MemorySource implements SourceInput {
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

  queue(ranges: readonly SourceRange[]): SourceRange[] {
    return [...ranges]
  }

  async read(range: SourceRange, push: (record: unknown) => void): Promise<RangeRead> {
    const records = this.partitions[range.partition]!.slice(range.from, range.until)
    for (const record of records) {
      try {
        push(record)
      } catch (error) {
        throw explained(error, describePartition(range), `offset ${record.offset}`)
      }
    }
    return { index: range.index, records: records.length, bytes: 0 }
  }
}
