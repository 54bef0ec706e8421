import { randomUUID } from 'node:crypto'
import type { CheckpointStore, Stored } from '../../api/checkpoint-store.ts'
import { MillraceError } from '../../common/errors.ts'
import { retry } from '../../common/retry.ts'
import { backoff } from '../../common/time.ts'
import type { Checkpoint } from '../core/plan.ts'
import { decodeCheckpoint, encodeCheckpoint, NOTHING_YET, projectedSize, type StoredCheckpoint } from './record.ts'
import { decodePointer, type Relocation } from './relocation.ts'

/** Tells a driver whether it has the right to the checkpoint. On Kubernetes, the job's status and pods decide that. */
export interface Tenure {
  /** While it is another driver's turn, this waits until it is worth asking again, and returns false. */
  mayClaim(stop: AbortSignal): Promise<boolean>
  /** Whether this driver is the job's current one, so that its last write is the job's last. */
  mayWriteBack(): Promise<boolean>
  /** Throws if the job has had a checkpoint, and nobody has asked for a new one. */
  checkFreshStart(location: string): Promise<void>
}

interface CheckpointerOptions {
  store: CheckpointStore
  /** Without it, the latest driver to start claims the checkpoint, and deleting that starts the job afresh. */
  tenure?: Tenure
  onWrittenBack?: () => void
  /** Fetches the checkpoint from an earlier store. */
  relocation?: Relocation
  job: { namespace: string; name: string }
  /** Told while the store fails, and with undefined once it answers again. */
  onProblem(problem: MillraceError | undefined): void
  stop: AbortSignal
}

/** This driver's last write that the store has acknowledged. */
interface Held {
  checkpoint: StoredCheckpoint
  text: string
  token: string
}

/** How long a stopping driver still waits for a store that is down. Within Kubernetes' default grace period. */
const STOPPING_PATIENCE_MS = 15_000

/** A plan with a long skip list must still have room for what the search for a poison pill adds. */
const ROOM_FOR_SEARCH_BYTES = 4096

/** A measure of the checkpoint's size that grows only with its partitions and operators, each of which may add clocks. */
function extentOf({ committed: { sources, state } }: Checkpoint): number {
  return sources.reduce((total, { partitions }) => total + partitions.length, 0) * (1 + (state?.operators.length ?? 0))
}

/** One driver's hold on a job's checkpoint: the only writer until another driver claims it. */
export class Checkpointer {
  isFenced = false
  readonly #options: CheckpointerOptions
  #held: Held | undefined
  #queue: Promise<unknown> = Promise.resolve()
  #confirmedAt = 0

  constructor(options: CheckpointerOptions) {
    this.#options = options
  }

  /**
   * Raises the epoch, which fences the driver before. Undefined if stopped first.
   * `mayClaim` is asked between the read and the write, so a driver that a newer one has overtaken cannot slip in.
   */
  async claim(): Promise<StoredCheckpoint | undefined> {
    const { store, relocation, tenure, stop } = this.#options
    while (!stop.aborted) {
      const before = await this.#retrying(() => store.read())
      if (tenure && !(await this.#retrying(() => tenure.mayClaim(stop)))) continue
      if (await this.#retrying(async () => relocation?.bringHere())) continue
      if (before.text === undefined) await this.#retrying(async () => tenure?.checkFreshStart(store.location))
      const { epoch, inFlight: plan, ...rest } = this.#open(before)
      const claimed = { ...rest, epoch: epoch + 1, inFlight: plan && { ...plan, attempt: plan.attempt + 1 } }
      if ((await this.#replace(before, claimed)) !== undefined) continue
      await this.#retrying(async () => relocation?.leavePointer())
      return this.#held?.checkpoint
    }
    return undefined
  }

  /** Returns once the store is known to hold `next`. Throws if this driver is fenced. */
  save(next: Checkpoint): Promise<void> {
    return this.#inTurn(async (held) => {
      const { job, epoch, writeId } = held.checkpoint
      const stored = { ...next, job, epoch, writeId }
      // The size is checked when the job gains partitions or clocks, so that a growing offset never fails a batch that
      // has run.
      if (extentOf(next) > extentOf(held.checkpoint)) this.#checkSize(projectedSize(stored))
      const other = await this.#replace(held, stored)
      if (other !== undefined) throw this.#takenOver(held.checkpoint, other)
    })
  }

  /** Whether the store has room for `next`, even once its offsets and clocks have grown. */
  hasRoomFor(next: Checkpoint): boolean {
    const { maxBytes } = this.#options.store
    return (
      maxBytes === undefined ||
      projectedSize({ ...this.#held!.checkpoint, ...next }) + ROOM_FOR_SEARCH_BYTES <= maxBytes
    )
  }

  /** Throws if this driver is fenced. The store is not asked if it has answered within `maxAgeMs`. */
  confirm(maxAgeMs = 0): Promise<void> {
    return this.#inTurn(async (held) => {
      if (performance.now() - this.#confirmedAt < maxAgeMs) return
      const now = await this.#read()
      if (now.text !== held.text) throw this.#takenOver(held.checkpoint, now)
      held.token = now.token
      this.#confirmedAt = performance.now()
    })
  }

  #inTurn(action: (held: Held) => Promise<void>): Promise<void> {
    const turn = this.#queue.then(() => {
      if (this.#held === undefined) throw new Error('The checkpoint has not been claimed.')
      return action(this.#held)
    })
    this.#queue = turn.catch(() => {})
    return turn
  }

  /** Compare-and-set. Returns what is there instead, if someone else has written. */
  async #replace(before: Stored, next: StoredCheckpoint): Promise<Stored | undefined> {
    const { store } = this.#options
    const checkpoint = { ...next, writeId: randomUUID() }
    const text = encodeCheckpoint(checkpoint)
    this.#checkSize(Buffer.byteLength(text))
    for (let { token } = before; ; ) {
      // A write whose answer was lost is sent again unchanged. If the first one took, this one meets a conflict.
      const result = await this.#retrying(() => store.write(text, token))
      const now = result.kind === 'written' ? { text, token: result.token } : await this.#read()
      if (now.text === text) {
        this.#held = { checkpoint, text, token: now.token }
        this.#confirmedAt = performance.now()
        return undefined
      }
      if (now.text !== before.text) return now
      // Only the token moved, as when a ConfigMap gets a label.
      token = now.token
    }
  }

  /**
   * A store that has been emptied gets this driver's last acknowledged write again. Nothing has followed from a later
   * one, and the write fails if anything else has come in the meantime.
   */
  async #read(): Promise<Stored> {
    const { store, tenure, onWrittenBack } = this.#options
    for (;;) {
      const now = await this.#retrying(() => store.read())
      const last = this.#held?.text
      if (now.text !== undefined || last === undefined) return now
      if (!(await this.#retrying(async () => tenure?.mayWriteBack()))) return now
      if ((await this.#retrying(() => store.write(last, now.token))).kind === 'written') onWrittenBack?.()
    }
  }

  #open({ text }: Stored): StoredCheckpoint {
    const { job } = this.#options
    if (text === undefined) return { job: { ...job, id: randomUUID() }, epoch: 0, writeId: '', committed: NOTHING_YET }
    const checkpoint = this.#decode(text)
    if (checkpoint.job.namespace === job.namespace && checkpoint.job.name === job.name) return checkpoint
    // A copy points into the other job's state log, and would cut it.
    const [owner, own] = [checkpoint.job, job].map(({ namespace, name }) => `${namespace}/${name}`)
    throw new MillraceError(
      'CheckpointOfAnotherJob',
      `The checkpoint in ${this.#options.store.location} belongs to the job ${owner}, not to ${own}. Two jobs cannot share one: delete this copy to start afresh. To rename a job, stop ${owner} for good, and then change the namespace and name under "job" in this copy.`,
    )
  }

  #decode(text: string): StoredCheckpoint {
    const movedTo = decodePointer(text)
    if (movedTo === undefined) return decodeCheckpoint(text, this.#options.store.location)
    throw new MillraceError(
      'Fenced',
      `Another driver has moved the checkpoint to the store ${movedTo.store}, so this one is fenced and stops.`,
    )
  }

  #takenOver(mine: StoredCheckpoint, { text }: Stored): MillraceError {
    const { location } = this.#options.store
    this.isFenced = true
    const other = text === undefined ? undefined : this.#decode(text)
    if (other !== undefined && (other.epoch > mine.epoch || other.job.id !== mine.job.id)) {
      return new MillraceError(
        'Fenced',
        `Another driver (epoch ${other.epoch}) has taken over this job, so this one (epoch ${mine.epoch}) is fenced and stops.`,
      )
    }
    const what = other === undefined ? 'deleted' : 'edited'
    return new MillraceError(
      'CheckpointChanged',
      `The checkpoint in ${location} was ${what} while the job ran. The next driver starts from what is there now.`,
    )
  }

  #checkSize(size: number): void {
    const { maxBytes = Infinity, location } = this.#options.store
    if (size <= maxBytes) return
    const message = `The checkpoint needs up to ${size} bytes, and ${location} holds ${maxBytes}. Read fewer partitions, or set spec.checkpoint.store to Postgres or Redis.`
    throw new MillraceError('CheckpointTooLarge', message)
  }

  #retrying<Value>(call: () => Promise<Value>): Promise<Value> {
    const { stop } = this.#options
    let giveUpAt = Infinity
    const once = async (failures: number) => {
      const value = await call()
      if (failures > 0) this.#options.onProblem(undefined)
      return value
    }
    const onFailure = (error: unknown) => {
      if (stop.aborted) giveUpAt = Math.min(giveUpAt, performance.now() + STOPPING_PATIENCE_MS)
      if (performance.now() > giveUpAt) throw error
      this.#options.onProblem(error as MillraceError)
    }
    return retry(once, { onFailure, delayMs: (failures) => backoff(failures, 100, 3000) })
  }
}
