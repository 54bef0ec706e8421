import { isRetriable, MillraceError, messageOf } from '../../../common/errors.ts'
import type { JobPosition } from '../../checkpoint/record.ts'
import type { StatePosition } from '../../checkpoint/state-record.ts'
import type { Program } from '../../job/program.ts'
import { claimState } from './claims.ts'
import type { StateHome } from './home.ts'

export interface KeeperOptions {
  program: Program
  home: StateHome
  allowDrop: readonly string[]
  onProblem: (problem: MillraceError | undefined) => void
}

/** After a cut has failed, so that a missing permission does not cost a request for each batch. */
const RETRY_CUT_MS = 10_000

/** The driver's care of the state log between batches: it readies the log at the start, and cuts it after commits. */
export class StateKeeper {
  readonly #options: KeeperOptions
  /** By shard, how far the log has been cut. */
  readonly #cutAt = new Map<number, number>()
  #stored: StatePosition | undefined
  #isOpen = false
  #cutting: Promise<void> | undefined
  #mayCutAt = 0

  constructor(options: KeeperOptions) {
    this.#options = options
  }

  /** The position with the state that this code claims. May throw an error that passes. */
  async open(position: JobPosition): Promise<JobPosition> {
    const { program, home, allowDrop } = this.#options
    const stored = position.state
    const claimed = claimState(stored, program.stateful, allowDrop)
    let state = stored && { ...stored, ...claimed }
    if (state && claimed.operators.length === 0) {
      state = emptied(state)
    } else if (state && (stored?.operators.length || !(await this.#hasMoved(state)))) {
      await home.check(state.log)
    } else if (claimed.operators.length > 0) {
      const { log, starts } = await home.create()
      state = { log, shards: starts.map(emptyShard), heads: {}, ...claimed }
    }
    this.#isOpen = true
    return state === undefined ? position : { ...position, state }
  }

  /** Takes only positions that the store holds: what lies before a committed snapshot is never needed again. */
  onStored({ state }: JobPosition): void {
    this.#stored = state
    if (!this.#isOpen || this.#cutting || performance.now() < this.#mayCutAt) return
    this.#cutting = this.#cut().finally(() => (this.#cutting = undefined))
  }

  async idle(): Promise<void> {
    await this.#cutting
  }

  /** A log that holds nothing does not tie the job to its place. */
  #hasMoved({ log }: StatePosition): Promise<boolean> {
    return this.#options.home.check(log).then(
      () => false,
      (error: unknown) => !isRetriable(error) || error.code === 'TopicMissing',
    )
  }

  async #cut(): Promise<void> {
    const { home, onProblem } = this.#options
    try {
      for (;;) {
        const state = this.#stored
        const shard = state?.shards.findIndex(({ from }, index) => from > (this.#cutAt.get(index) ?? 0)) ?? -1
        if (state === undefined || shard < 0) return onProblem(undefined)
        const { from } = state.shards[shard]!
        await home.open(state.log).cut(shard, from)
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
  return { ...state, operators: [], heads: {}, shards: state.shards.map(({ until }) => emptyShard(until)) }
}

function emptyShard(position: number) {
  return { from: position, until: position, snapshotBytes: 0, deltaBytes: 0 }
}
