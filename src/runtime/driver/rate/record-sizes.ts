import type { Position } from '../../core/plan.ts'
import type { Source } from '../../core/source.ts'

/** What a record costs in memory beyond its own bytes. */
const OVERHEAD_BYTES = 120
/** For a topic that has not been sampled yet, or could not be. */
const ASSUMED_BYTES = 2048
const MAX_SAMPLES = 16
const MAX_TOPICS = 20_000

/** The mean size of one source's records, by topic: from the last batch, or before that from a sample. */
export class RecordSizes {
  readonly #source: Source
  readonly #sizes = new Map<string, number>()

  constructor(source: Source) {
    this.#source = source
  }

  of(topic: string): number {
    return (this.#sizes.get(topic) ?? ASSUMED_BYTES) + OVERHEAD_BYTES
  }

  note(topic: string, records: number, bytes: number): void {
    if (this.#sizes.size === MAX_TOPICS) this.#sizes.clear()
    if (records > 0) this.#sizes.set(topic, bytes / records)
  }

  /** Reads the next records of a few topics whose size is unknown. The batch itself meets and names any fault. */
  async sample(positions: readonly Position[]): Promise<void> {
    const unknown = new Map(
      positions.filter(({ topic }) => !this.#sizes.has(topic)).map((position) => [position.topic, position]),
    )
    await Promise.allSettled([...unknown.values()].slice(0, MAX_SAMPLES).map((position) => this.#sampleAt(position)))
  }

  async #sampleAt(position: Position): Promise<void> {
    this.note(position.topic, 1, ASSUMED_BYTES)
    const { records = 0, bytes = 0 } = (await this.#source.sample?.(position)) ?? {}
    this.note(position.topic, records, bytes)
  }
}
