import { isDeepStrictEqual } from 'node:util'
import type { Checkpointer } from '../checkpoint/checkpointer.ts'
import type { Checkpoint } from '../core/plan.ts'

export type CheckpointWriter = Pick<Checkpointer, 'save' | 'confirm' | 'hasRoomFor'>

/** Writes the checkpoint and remembers what the store holds, so that an idle job does not write it again. */
export class Checkpoints {
  stored: Checkpoint
  /** The time that all writes have taken. */
  busyMs = 0
  readonly #checkpointer: CheckpointWriter
  #hasNews = true

  constructor(checkpointer: CheckpointWriter, stored: Checkpoint) {
    this.#checkpointer = checkpointer
    this.stored = stored
  }

  async store({ committed, inFlight }: Checkpoint): Promise<void> {
    if (isDeepStrictEqual([inFlight, committed], [this.stored.inFlight, this.stored.committed])) return
    const startedAt = performance.now()
    await this.#checkpointer.save({ committed, inFlight })
    this.busyMs += performance.now() - startedAt
    this.stored = { committed, inFlight }
    this.#hasNews = true
  }

  hasRoomFor(checkpoint: Checkpoint): boolean {
    return this.#checkpointer.hasRoomFor(checkpoint)
  }

  /** What the store holds, if that has changed since the last call. */
  takeNews(): Checkpoint | undefined {
    const news = this.#hasNews ? this.stored : undefined
    this.#hasNews = false
    return news
  }
}
