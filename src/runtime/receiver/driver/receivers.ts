import type { JobPosition } from '../../checkpoint/record.ts'
import type { Claimed } from '../../driver/claimed.ts'
import type { ExecutorPool } from '../../driver/executor-pool.ts'
import type { OffsetMirror } from '../../driver/group/mirror.ts'
import type { Executor } from '../../driver/placement/assignment.ts'
import type { Planner } from '../../driver/rate/planner.ts'
import { holdingOf } from '../../job/program.ts'
import type { SourceRange } from '../../rpc/messages.ts'
import { Crew } from './crew.ts'
import { Intake } from './intake.ts'

/** The job's sources that are in receiver mode. */
export class Receivers {
  readonly intakes = new Map<string, Intake>()
  readonly #crew: Crew
  readonly #closed = new AbortController()

  constructor(
    claimed: Claimed,
    { pool, planner, mirror }: { pool: ExecutorPool; planner: Planner; mirror: OffsetMirror },
  ) {
    const { settings, sources, job, checkpoint, stateFolder, clients, log } = claimed
    this.#crew = new Crew(pool, settings.sources)
    for (const source of sources.filter((each) => each.settings.receiver)) {
      const { name } = source.settings
      const intake = new Intake(source, {
        crew: this.#crew,
        home: { settings, jobId: checkpoint.job.id, folder: stateFolder, clients },
        holding: holdingOf(job.program, name),
        planner,
        onLogged: (positions) => mirror.followLog(name, positions),
        log,
        stop: AbortSignal.any([claimed.stop, this.#closed.signal]),
      })
      this.intakes.set(name, intake)
    }
  }

  /** Also for the blocks of a plan whose source is read directly by now. */
  locate(ranges: SourceRange[], executors: readonly Executor[]): SourceRange[] {
    return ranges.map((range) => {
      const { source, block } = range
      if (block === undefined) return range
      const [holders, slot] = [this.#crew.holdersOf(block.id), this.#crew.slotOf(source, block.receiver, executors)]
      return { ...range, block: { ...block, holders, slot, log: this.intakes.get(source)?.logKeeper?.location } }
    })
  }

  onStored({ sources }: JobPosition): void {
    for (const position of sources) this.intakes.get(position.name)?.onStored(position)
  }

  async close(): Promise<void> {
    this.#closed.abort()
    await Promise.all(this.intakes.values().map((intake) => intake.idle()))
  }
}
