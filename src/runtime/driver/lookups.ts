import { serialize } from 'node:v8'
import type { Lookup } from '../../api/context-values.ts'
import { MillraceError, messageOf } from '../../common/errors.ts'
import { pause } from '../../common/time.ts'
import { hookFailure } from '../core/user-error.ts'
import { checkPayloadSize } from '../rpc/channel.ts'
import type { Executor } from './placement/assignment.ts'

interface Version {
  value: unknown
  bytes: Buffer
}

/** The longest delay that a timer takes. */
const MAX_REFRESH_MS = 2 ** 31 - 1

/** Loads a job's lookup tables on the driver, refreshes them apart from the batches, and hands them to the cores. */
export class Lookups {
  readonly #lookups: readonly Lookup<unknown>[]
  readonly #latest: Version[] = []
  readonly #sent = new WeakMap<Executor, Version[]>()

  constructor(lookups: readonly Lookup<unknown>[]) {
    this.#lookups = lookups
  }

  /** In order, so that one may use the one before. */
  async load(): Promise<void> {
    for (const [index, lookup] of this.#lookups.entries()) {
      this.#latest[index] = await loaded(lookup)
      lookup.held = this.#latest[index]
    }
  }

  /** A table whose refresh fails stays as it was. */
  keepFresh(ended: AbortSignal, onProblem: (problem: MillraceError | undefined) => void): void {
    const problems = new Map<number, MillraceError>()
    const refresh = async (lookup: Lookup<unknown>, index: number, everyMs: number) => {
      for (await pause(everyMs, ended); !ended.aborted; await pause(everyMs, ended)) {
        try {
          const version = await loaded(lookup)
          if (!version.bytes.equals(this.#latest[index]!.bytes)) this.#latest[index] = version
          problems.delete(index)
        } catch (error) {
          problems.set(index, new MillraceError('LookupStale', `A lookup table is out of date. ${messageOf(error)}`))
        }
        onProblem(problems.values().next().value)
      }
    }
    for (const [index, lookup] of this.#lookups.entries()) {
      if (lookup.refreshMs !== undefined) void refresh(lookup, index, Math.min(lookup.refreshMs, MAX_REFRESH_MS))
    }
  }

  /** Fixes the tables for one attempt, on the driver and on every core. */
  async share(executors: readonly Executor[]): Promise<void> {
    const versions = [...this.#latest]
    for (const [index, version] of versions.entries()) this.#lookups[index]!.held = version
    const sends = executors.map(async (executor) => {
      const known = this.#sent.get(executor)
      this.#sent.delete(executor)
      for (const [index, version] of versions.entries()) {
        for (let core = 0; core < executor.cores && known?.[index] !== version; core++)
          await executor.call(core, { kind: 'lookup', index }, version.bytes)
      }
      this.#sent.set(executor, versions)
    })
    await Promise.all(sends)
  }
}

async function loaded(lookup: Lookup<unknown>): Promise<Version> {
  try {
    const value = await lookup.load()
    const bytes = serialize(value)
    checkPayloadSize(bytes.length, 'The table', 'Look its rows up with mapAsync instead.')
    return { value, bytes }
  } catch (error) {
    throw hookFailure('A lookup failed to load', error, lookup.declaredAt)
  }
}
