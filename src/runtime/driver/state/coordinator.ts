import { isRetriable, MillraceError, messageOf } from '../../../common/errors.ts'
import type { Committed, StatePosition } from '../../core/plan.ts'
import type { Program } from '../../graph/program.ts'
import type { StateLocation } from '../../state/log/location.ts'
import type { StateRef } from '../../state/store.ts'
import { claimState } from './claims.ts'

interface CoordinatorOptions {
  program: Program
  jobId: string
  location: StateLocation
  allowDrop: readonly string[]
  onProblem: (problem: MillraceError | undefined) => void
}

/** The pause after a cut has failed, so that a missing permission does not cost a request for each batch. */
const RETRY_CUT_MS = 10_000

/** The driver's care of the state log between batches: it readies the log at the start, and cuts it after commits. */
export class StateCoordinator {
  /** Whether the checkpoint has the state that this code claims. */
  isOpen = false
  readonly #options: CoordinatorOptions
  /** By shard, how far the log has been cut. */
  readonly #cutAt = new Map<number, number>()
  #stored: StatePosition | undefined
  #holds = 0
  #cutting: Promise<void> | undefined
  #mayCutAt = 0

  constructor(options: CoordinatorOptions) {
    this.#options = options
  }

  /** Gives the checkpoint the state that this code claims. May throw a transient error. */
  async open(committed: Committed): Promise<Committed> {
    const { program, location, allowDrop } = this.#options
    const stored = committed.state
    const claimed = claimState(stored, program, allowDrop)
    let state = stored && { ...stored, ...claimed }
    if (state && claimed.operators.length === 0) {
      state = emptied(state)
    } else if (state && (stored?.operators.length || !(await this.hasMoved(state)))) {
      await location.check(state.log)
    } else if (claimed.operators.length > 0) {
      const { log, starts } = await location.create()
      state = { log, shards: starts.map(emptyShard), heads: {}, ...claimed }
    }
    this.isOpen = true
    return state === undefined ? committed : { ...committed, state }
  }

  /**
   * Cuts the log before its snapshots. Pass only what the checkpoint store holds, since those entries are gone for
   * good.
   */
  onStored({ state }: Committed): void {
    this.#stored = state
    this.#startCutting()
  }

  /** What a core needs to find some groups. Default: as the store holds them. */
  refOf(groups: readonly number[], { log, shards, heads, operators } = this.#stored!): StateRef {
    return {
      job: this.#options.jobId,
      log: this.#options.location.locate(log),
      shards,
      heads: groups.map((group) => [group, heads[group] ?? '']),
      tables: operators.flatMap(({ tables }) => tables.map(({ table }) => table)),
    }
  }

  /** Keeps all that the stored checkpoint names in the log, for a reader that takes longer than a batch. */
  holdLog(): Disposable {
    this.#holds++
    const release = () => {
      if (--this.#holds === 0) this.#startCutting()
    }
    return { [Symbol.dispose]: release }
  }

  async idle(): Promise<void> {
    await this.#cutting
  }

  /** Whether the manifest names another place than the stored one, or that is gone. */
  hasMoved({ log }: StatePosition): Promise<boolean> {
    return this.#options.location.check(log).then(
      () => false,
      (error: unknown) => !isRetriable(error) || error.code === 'TopicMissing',
    )
  }

  #startCutting(): void {
    if (!this.isOpen || this.#cutting || performance.now() < this.#mayCutAt) return
    this.#cutting = this.#cut().finally(() => (this.#cutting = undefined))
  }

  async #cut(): Promise<void> {
    const { location, onProblem } = this.#options
    try {
      while (this.#holds === 0) {
        const state = this.#stored
        const shard = state?.shards.findIndex(({ from }, index) => from > (this.#cutAt.get(index) ?? 0)) ?? -1
        if (state === undefined || shard < 0) return onProblem(undefined)
        const { from } = state.shards[shard]!
        await location.open(state.log).cut(shard, from)
        this.#cutAt.set(shard, from)
      }
    } catch (error) {
      this.#mayCutAt = performance.now() + RETRY_CUT_MS
      if (this.#stored?.operators.length)
        onProblem(
          new MillraceError('StateLogGrows', `Old entries of the state log cannot be deleted. ${messageOf(error)}`),
        )
    }
  }
}

/** The pointers stay, so that the log is cut to nothing now and can be used again later. */
export function emptied(state: StatePosition): StatePosition {
  return { ...state, operators: [], clocks: [], heads: {}, shards: state.shards.map(({ until }) => emptyShard(until)) }
}

function emptyShard(position: number) {
  return { from: position, until: position, bytes: 0 }
}
