import { MillraceError } from '../../common/errors.ts'
import { pause } from '../../common/time.ts'
import type { Attempt } from '../core/attempt.ts'
import type { Step } from '../core/graph.ts'
import type { Committed, PendingCommit } from '../core/plan.ts'
import type { CommitContext, OpenSinks, SinkAttempt } from '../core/sink.ts'
import { nameOf, StepError } from '../core/user-error.ts'
import type { TaskSummary } from '../rpc/messages.ts'

interface CommitsOptions {
  sinks: OpenSinks
  jobId: string
  stop: AbortSignal
  onStall: (error: MillraceError) => void
}

const POLL_MS = 100
/** A sink that carries work must be done with it after so many flushes in a row. */
const MAX_FLUSHES = 10

const textOf = (pending: PendingCommit) => JSON.stringify(pending)

/** The work that sinks carry from batch to batch, such as files that are still open. */
export function carriedIn({ pendingCommits = [] }: Committed): PendingCommit[] {
  return pendingCommits.filter(({ dueAt }) => dueAt !== undefined)
}

export const isCarrying = (committed: Committed) => carriedIn(committed).length > 0

/** Calls the sinks' coordinators, and keeps what they have yet to do in the checkpoint. `core/sink.ts` explains the protocol. */
export class Commits {
  /** The time that the coordinators have taken. */
  busyMs = 0
  readonly #sinks: OpenSinks['byStep']
  readonly #context: Omit<CommitContext, 'isFlush'>
  /** The pending commits that this driver has carried out, and that the checkpoint may still list. */
  #finished = new Set<string>()
  /** A savepoint waits for the rows up to this batch. */
  #wantedUntil = 0
  /** The last batch that was finished as a flush, and the last such one that has been committed. */
  #flushing = 0
  #flushed = 0
  #flushes = 0

  constructor({ sinks, jobId, stop, onStall }: CommitsOptions) {
    const givingUp = new AbortController()
    const noteStall = (error: MillraceError) => (stop.aborted ? givingUp.abort(error) : onStall(error))
    this.#sinks = sinks.byStep
    this.#context = { jobId, signal: givingUp.signal, onStall: noteStall }
  }

  /** Whether a sink wants a batch now, also one without records. */
  isDue(committed: Committed): boolean {
    const until = this.#wantedUntil > this.#flushed ? Infinity : Date.now()
    return carriedIn(committed).some(({ dueAt }) => dueAt! <= until)
  }

  /** Shows each coordinator its tasks' committables, and returns what the commit is to store. */
  finish(committed: Committed, attempt: Attempt, committables: TaskSummary['committables']) {
    const isFlush = attempt.isStored && this.#wantedUntil > this.#flushed
    if (isFlush) this.#flushing = attempt.batchId
    return this.#finish(committed, attempt, committables, { isFlush, skipsCarriers: !attempt.isStored })
  }

  /**
   * Asks the sinks once to finish what they carry. It uses up a batch id, so that its output cannot be taken for an
   * earlier batch's.
   */
  async flush(committed: Committed): Promise<Committed> {
    const { jobId } = this.#context
    const batch = { id: committed.batch.id + 1, time: committed.batch.time }
    if (this.#flushes >= MAX_FLUSHES)
      throw new MillraceError('InvalidJob', `A sink's dueAt() still gives a time after ${MAX_FLUSHES} flushes.`)
    const attempt = { key: `${jobId}.flush.${batch.id}`, jobId, batchId: batch.id, batchTime: batch.time, number: 0 }
    this.#flushing = batch.id
    const pendingCommits = await this.#finish(committed, attempt, [], { isFlush: true, skipsCarriers: false })
    this.#flushes++
    return { ...committed, batch, pendingCommits }
  }

  /** Waits until all that the sinks carried at `taken` is visible. */
  async untilFlushed(taken: Committed, current: () => Committed, signal: AbortSignal): Promise<void> {
    if (!isCarrying(taken)) return
    this.#wantedUntil = taken.batch.id
    while (this.#flushed < taken.batch.id && isCarrying(current())) {
      await pause(POLL_MS, signal)
      signal.throwIfAborted()
    }
    this.#wantedUntil = 0
  }

  hasPending({ pendingCommits = [] }: Committed): boolean {
    return pendingCommits.some((pending) => !this.#isFinished(pending))
  }

  /** Publishes the pending commits. Pass only what the checkpoint store is known to hold, since this cannot be undone. */
  async commit({ pendingCommits = [] }: Committed): Promise<void> {
    const unfinished = pendingCommits.filter((each) => !this.#isFinished(each))
    for (const { output, batchId, committables } of unfinished) {
      const step = this.#sinks.keys().find((each) => nameOf(each) === output)
      const coordinator = step && this.#sinks.get(step)!.coordinator
      if (coordinator?.commit === undefined) {
        const message = `The output "${output}" has yet to finish batch ${batchId}, and the code no longer has it. Run the old version once, and stop it gracefully.`
        throw new MillraceError('CommitPending', message)
      }
      const context = { ...this.#context, isFlush: batchId === this.#flushing }
      await this.#call(step!, () => coordinator.commit!(committables, batchId, context))
    }
    if (pendingCommits.some(({ batchId }) => batchId === this.#flushing)) this.#flushed = this.#flushing
    this.#finished = new Set(pendingCommits.map(textOf))
  }

  withoutFinished(committed: Committed): Committed {
    const left = committed.pendingCommits?.filter((each) => each.dueAt !== undefined || !this.#isFinished(each))
    return left === undefined ? committed : { ...committed, pendingCommits: left.length > 0 ? left : undefined }
  }

  #isFinished(pending: PendingCommit): boolean {
    return this.#finished.has(textOf(pending))
  }

  async #finish(
    committed: Committed,
    attempt: SinkAttempt,
    committables: TaskSummary['committables'],
    { isFlush, skipsCarriers }: { isFlush: boolean; skipsCarriers: boolean },
  ): Promise<PendingCommit[] | undefined> {
    let all = [...(this.withoutFinished(committed).pendingCommits ?? [])]
    for (const [step, { coordinator }] of this.#sinks) {
      // A tick that is not stored may be forgotten, and its id used again.
      if (coordinator === undefined || (skipsCarriers && coordinator.dueAt)) continue
      const output = nameOf(step)!
      const before = all.find((each) => each.output === output && each.dueAt !== undefined)
      const own = committables.flatMap(([id, committable]) => (id === step.id ? [committable] : []))
      const context = { ...this.#context, isFlush, carried: before?.committables ?? [] }
      const kept = (await this.#call(step, () => coordinator.finish?.(own, attempt, context))) ?? own
      all = all.filter((each) => each !== before)
      if (coordinator.commit && kept.length > 0)
        all.push({ output, batchId: attempt.batchId, committables: kept, dueAt: coordinator.dueAt?.(kept) })
    }
    return all.length > 0 ? all : undefined
  }

  async #call<Result>(step: Step, work: () => Result | Promise<Result>): Promise<Result> {
    const startedAt = performance.now()
    try {
      return await work()
    } catch (error) {
      throw error instanceof MillraceError ? error : StepError.of(step, error).summarize()
    } finally {
      this.busyMs += performance.now() - startedAt
    }
  }
}
