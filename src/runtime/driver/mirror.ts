import { MillraceError, toFailure } from '../../common/errors.ts'
import { backoff, pause, settlesWithin } from '../../common/time.ts'
import { Coordinator } from '../../kafka/groups/coordinator.ts'
import { commitOffsets, type PartitionOffset } from '../../kafka/groups/offsets.ts'
import type { JobPosition } from '../checkpoint/record.ts'
import type { SourceTracker } from './sources/tracker.ts'

export interface MirrorOptions {
  sources: readonly SourceTracker[]
  /** Throws if this driver is fenced, and so must not write old offsets over newer ones. */
  confirm(): Promise<void>
  onProblem(problem: MillraceError | undefined): void
}

/** Far below the shortest `offsets.retention.minutes`, which is 1. */
const REFRESH_MS = 30_000
/** A new cluster takes a moment to make its offsets topic; that is not worth a warning. */
const QUIET_FAILURES = 4
const FLUSH_MS = 5000

/** Copies committed offsets to the consumer group, apart from the batches. Its failures never reach them. */
export class OffsetMirror {
  readonly #options: MirrorOptions
  readonly #coordinators: Coordinator[]
  readonly #running: Promise<void>
  #position: JobPosition | undefined
  #written: JobPosition | undefined
  #wake = new AbortController()
  #closing = false

  constructor(options: MirrorOptions) {
    this.#options = options
    this.#coordinators = options.sources.map(({ cluster, settings }) => new Coordinator(cluster, settings.groupId))
    this.#running = this.#run()
  }

  update(position: JobPosition): void {
    this.#position = position
    this.#wake.abort()
  }

  /** Gives the last offsets a moment to be written. */
  async flush(): Promise<void> {
    this.#closing = true
    this.#wake.abort()
    await settlesWithin(this.#running, FLUSH_MS)
  }

  close(): void {
    this.#closing = true
    this.#position = undefined
    this.#wake.abort()
    for (const coordinator of this.#coordinators) coordinator.close()
  }

  async #run(): Promise<void> {
    for (let failures = 0; !this.#closing || (this.#position && this.#position !== this.#written); ) {
      const position = this.#position
      this.#wake = new AbortController()
      try {
        if (position) await this.#write(position)
        this.#written = position
        failures = 0
        this.#options.onProblem(undefined)
        if (!this.#closing) await pause(REFRESH_MS, this.#wake.signal)
      } catch (error) {
        const { code, message } = toFailure(error)
        if (++failures > QUIET_FAILURES)
          this.#options.onProblem(new MillraceError(code, `The group's offsets lag behind the checkpoint. ${message}`))
        await pause(backoff(failures, 100, 3000))
      }
    }
  }

  async #write({ sources }: JobPosition): Promise<void> {
    await this.#options.confirm()
    for (const [index, { settings }] of this.#options.sources.entries()) {
      const offsets: PartitionOffset[] = sources.find(({ name }) => name === settings.name)?.partitions ?? []
      if (offsets.length > 0) await commitOffsets(this.#coordinators[index]!, offsets)
    }
  }
}
