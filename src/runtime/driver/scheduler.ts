import type { Plan } from '../checkpoint/record.ts'
import type { Program } from '../job/program.ts'
import { runDriverOutputs } from '../outputs/driver-outputs.ts'
import { type SourceRange, toOffsetRange } from '../rpc/messages.ts'
import { Assignment } from './assignment.ts'
import { BatchRun } from './batch-run.ts'
import type { RemoteExecutor } from './remote-executor.ts'

/** Runs attempts at batches, and remembers where their work went. */
export class Scheduler {
  readonly #program: Program
  readonly #epoch: number
  #assignment: Assignment | undefined
  #runs = 0

  constructor(program: Program, epoch: number) {
    this.#program = program
    this.#epoch = epoch
  }

  /** The stages on `executors`, then the driver's outputs. Returns the number of records read. */
  async attempt(
    { id, time, attempt }: Omit<Plan, 'codeHash'>,
    ranges: SourceRange[],
    executors: readonly RemoteExecutor[],
  ): Promise<number> {
    this.#assignment = new Assignment(executors, ranges, this.#assignment)
    const run = new BatchRun(
      { key: `${this.#epoch}.${this.#runs++}`, batchId: id, batchTime: time, attempt },
      this.#assignment,
    )
    try {
      await run.runStages(this.#program)
      await runDriverOutputs(this.#program.driverOutputs, { id, time, offsetRanges: ranges.map(toOffsetRange) }, run)
      return run.records
    } finally {
      await run.end()
    }
  }
}
