// How key groups move to another core without holding the job up.
//
// A core that is given a group has to read it from the log, which for large state takes minutes. So while the old owner is
// there, it keeps the group, and the new one loads it beside its other work. The group moves once that is done. What it
// has gained meanwhile is little, and is read by the batch that takes it over.

import { messageOf } from '../../../common/errors.ts'
import type { Logger } from '../../../common/log.ts'
import type { StatePosition } from '../../core/plan.ts'
import { type Core, type Executor, isSameCore } from '../placement/assignment.ts'
import type { StateCoordinator } from './coordinator.ts'
import { logBytesOf } from './snapshots.ts'

/** A load is repeated until one round is this quick, and so has little to catch up with, or until the rounds run out. */
const [CAUGHT_UP_MS, MAX_ROUNDS] = [500, 10]

interface Move {
  to: Core
  groups: number[]
  isReady: boolean
}

export class Handover {
  readonly #state: StateCoordinator
  readonly #log: Logger
  readonly #minBytes: number
  /** By key group, the core that the last attempt gave it to. */
  #owners = new Map<number, Core>()
  #moves: Move[] = []
  #isLarge = false

  /** State whose log is smaller than `minBytes` moves at once. */
  constructor(state: StateCoordinator, minBytes: number, log: Logger) {
    this.#state = state
    this.#minBytes = minBytes
    this.#log = log
  }

  /** Whether the job would have to wait for a restore if this executor left now. */
  holds(executor: Executor): boolean {
    return this.#isLarge && this.#owners.values().some((owner) => owner.executor === executor)
  }

  incoming(core: Core): number[] | undefined {
    return this.#moves.find(({ to }) => isSameCore(to, core))?.groups
  }

  /** The owners for the next attempt, on the way to the `wanted` ones. */
  place(
    wanted: ReadonlyMap<Core, number[]>,
    cores: readonly Core[],
    state: StatePosition | undefined,
  ): Map<Core, number[]> {
    this.#isLarge = logBytesOf(state?.shards) >= this.#minBytes
    const owners = new Map<number, Core>()
    const moves: Move[] = []
    for (const [to, groups] of wanted) {
      const keeperOf = (group: number) => {
        const owner = this.#isLarge && state!.heads[group] !== undefined ? this.#owners.get(group) : undefined
        return owner && !isSameCore(owner, to) ? cores.find((core) => isSameCore(core, owner)) : undefined
      }
      const begun = this.#moves.find((move) => isSameCore(move.to, to))
      const loaded = new Set(begun?.isReady ? begun.groups : [])
      const moving = groups.filter((group) => keeperOf(group) && !loaded.has(group))
      for (const group of groups) owners.set(group, moving.includes(group) ? keeperOf(group)! : to)
      const isUnderWay = begun && !begun.isReady && moving.join() === begun.groups.join()
      if (moving.length > 0) moves.push(isUnderWay ? begun : { to, groups: moving, isReady: false })
    }
    const fresh = moves.filter((move) => !this.#moves.includes(move))
    this.#owners = owners
    this.#moves = moves
    for (const move of fresh) void this.#load(move)
    const groups = [...owners.keys()].sort((a, b) => a - b)
    return Map.groupBy(groups, (group) => owners.get(group)!)
  }

  async #load(move: Move): Promise<void> {
    const { to, groups } = move
    using _held = this.#state.holdLog()
    try {
      for (
        let round = 1, ms = Infinity;
        round <= MAX_ROUNDS && ms > CAUGHT_UP_MS && this.#moves.includes(move);
        round++
      ) {
        const startedAt = performance.now()
        await to.executor.call(to.index, { kind: 'preload', ref: this.#state.refOf(groups) })
        ms = performance.now() - startedAt
      }
      this.#log.info({ executor: to.executor.id, groups: groups.length }, 'Loaded key groups ahead of their move')
    } catch (error) {
      // The batch that takes the groups over meets the same fault, and reports it.
      this.#log.debug({ executor: to.executor.id }, `Could not load key groups ahead. ${messageOf(error)}`)
    }
    move.isReady = true
  }
}
