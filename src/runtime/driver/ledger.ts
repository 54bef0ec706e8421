import type { Checkpointer } from '../checkpoint/checkpointer.ts'
import type { JobPosition } from '../checkpoint/record.ts'

/** The job's position in memory, and whether the store has it yet. */
export class Ledger {
  readonly #checkpointer: Checkpointer
  readonly #onStored: (position: JobPosition, records: number) => void
  #position: JobPosition
  #stored: JobPosition
  #records = 0

  /** `onStored` also gets the number of records in the batches committed so far. */
  constructor(
    checkpointer: Checkpointer,
    stored: JobPosition,
    onStored: (position: JobPosition, records: number) => void,
  ) {
    this.#checkpointer = checkpointer
    this.#position = this.#stored = stored
    this.#onStored = onStored
    onStored(stored, 0)
  }

  get position(): JobPosition {
    return this.#position
  }

  /** Moves on in memory. The next `store` commits it. */
  advance(position: JobPosition, records = 0): void {
    this.#position = position
    this.#records += records
  }

  /** Writes nothing if the store already has `position`. */
  async store(position = this.#position): Promise<void> {
    if (position === this.#stored) return
    await this.#checkpointer.save(position)
    this.#position = this.#stored = position
    this.#onStored(position, this.#records)
  }
}
