import type { Checkpointer } from '../checkpoint/checkpointer.ts'
import type { JobPosition } from '../checkpoint/record.ts'

interface Totals {
  batches: number
  records: number
}

/** The job's position in memory, and whether the store has it yet. */
export class Ledger {
  readonly #checkpointer: Checkpointer
  readonly #onStored: (position: JobPosition, totals: Totals) => void
  #position: JobPosition
  #stored: JobPosition
  #totals: Totals = { batches: 0, records: 0 }

  /** `onStored` also gets what this driver has committed so far. */
  constructor(
    checkpointer: Checkpointer,
    stored: JobPosition,
    onStored: (position: JobPosition, totals: Totals) => void,
  ) {
    this.#checkpointer = checkpointer
    this.#position = this.#stored = stored
    this.#onStored = onStored
    onStored(stored, this.#totals)
  }

  get position(): JobPosition {
    return this.#position
  }

  /** Moves on in memory. The next `store` commits it. `records` are those of a batch that has just run. */
  advance(position: JobPosition, records?: number): void {
    this.#position = position
    if (records !== undefined)
      this.#totals = { batches: this.#totals.batches + 1, records: this.#totals.records + records }
  }

  /** Writes nothing if the store already has `position`. */
  async store(position = this.#position): Promise<void> {
    if (position === this.#stored) return
    await this.#checkpointer.save(position)
    this.#position = this.#stored = position
    this.#onStored(position, this.#totals)
  }
}
