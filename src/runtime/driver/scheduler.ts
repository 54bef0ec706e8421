import type { OffsetRange } from '../../api/record.ts'
import type { Plan } from '../checkpoint/record.ts'
import type { Program } from '../job/program.ts'
import { runDriverOutputs } from '../outputs/driver-outputs.ts'
import { type RangeRead, type SourceRange, toOffsetRange } from '../rpc/messages.ts'
import { Assignment } from './assignment.ts'
import { BatchRun } from './batch-run.ts'
import type { RemoteExecutor } from './remote-executor.ts'

export interface SchedulerOptions {
  program: Program
  epoch: number
  /** The sources whose pieces of a partition may run side by side. */
  spreadSources: readonly string[]
  onCommitAsync(ranges: readonly OffsetRange[], ofBatch: readonly OffsetRange[]): void
}

/** Runs attempts at batches, and remembers where their work went. */
export class Scheduler {
  readonly #options: SchedulerOptions
  #assignment: Assignment | undefined
  #runs = 0

  constructor(options: SchedulerOptions) {
    this.#options = options
  }

  /** The stages on `executors`, then the driver's outputs. Returns what each range held. */
  async attempt(
    { id, time, attempt }: Omit<Plan, 'codeHash'>,
    ranges: SourceRange[],
    executors: readonly RemoteExecutor[],
  ): Promise<Map<SourceRange, RangeRead>> {
    const { program, epoch, spreadSources } = this.#options
    this.#assignment = new Assignment(executors, ranges, spreadSources, this.#assignment)
    const run = new BatchRun(
      { key: `${epoch}.${this.#runs++}`, batchId: id, batchTime: time, attempt },
      this.#assignment,
    )
    const offsetRanges = Object.freeze(ranges.map((range) => Object.freeze(toOffsetRange(range))))
    const commitAsync = (named = offsetRanges) => this.#options.onCommitAsync(named, offsetRanges)
    try {
      await run.runStages(program)
      await runDriverOutputs(program.driverOutputs, { id, time, offsetRanges, commitAsync }, run)
      return run.reads
    } finally {
      await run.end()
    }
  }
}
