// An executor and a state log that live in the driver's thread, for trial runs and for the simulation.

import type { Address } from '../../common/address.ts'
import { openObjectStore } from '../connections/objects/open.ts'
import { LIMITS } from '../core/attempt.ts'
import type { Executor } from '../driver/placement/assignment.ts'
import { TaskDispatcher } from '../executor/dispatcher.ts'
import { type CoreParts, TaskRunner } from '../executor/task-runner.ts'
import { Vitals } from '../executor/vitals.ts'
import type { Program } from '../graph/program.ts'
import type { Result } from '../rpc/calls.ts'
import type { CoreRequest } from '../rpc/messages.ts'
import { ShuffleStore } from '../shuffle/chunks.ts'
import { shuffleLost } from '../shuffle/exchange.ts'
import type { StateLocation } from '../state/log/location.ts'
import type { StateLog } from '../state/log/log.ts'
import { StateStore, type StoreOptions } from '../state/store.ts'

export interface InlineExecutorOptions
  extends Pick<CoreParts, 'openReader' | 'sinks'>,
    Partial<Omit<CoreParts, 'openReader' | 'sinks'>> {
  id: string
  program: Program
  log: StateLog
  /** Default: all state stays in memory. */
  budget?: Pick<StoreOptions, 'maxBytes' | 'folder'>
  /** Every executor's shuffle data, by id. This one adds its own. */
  stores: Map<string, ShuffleStore>
}

/** An executor with one core. */
export class InlineExecutor implements Executor {
  readonly id: string
  readonly cores = 1
  readonly address: Address
  readonly isConnected = true
  readonly state: StateStore
  readonly #dispatcher: TaskDispatcher

  constructor({ id, program, log, budget, stores, limits = LIMITS, ...parts }: InlineExecutorOptions) {
    const store = new ShuffleStore()
    const state = (this.state = new StateStore({
      openLog: () => log,
      limits,
      maxBytes: Infinity,
      folder: '',
      ...budget,
    }))
    const core = new TaskRunner(program, {
      state,
      limits,
      vitals: new Vitals(),
      isTolerant: false,
      onStall() {},
      warn() {},
      ...parts,
    })
    stores.set(id, store)
    this.id = id
    this.address = { host: id, port: 0 }
    this.#dispatcher = new TaskDispatcher([core], store, async ({ host }, wanted) => {
      const chunk = stores.get(host)?.chunk(wanted, host === id ? Infinity : limits.chunkBytes)
      if (chunk === undefined) throw shuffleLost(host, 'it no longer has the data')
      return chunk
    })
  }

  call<Value>(core: number, request: CoreRequest, payload?: Uint8Array): Promise<Result<Value>> {
    return this.#dispatcher.call(core, request, payload) as Promise<Result<Value>>
  }

  askService(): Promise<never> {
    return Promise.reject(new Error('An executor in this thread runs no source service.'))
  }

  endAttempt(): void {
    this.#dispatcher.endAttempt()
  }
}

/** Keeps the state log in memory. */
export function inMemory(log: StateLog, shards = 1): StateLocation {
  return {
    create: async () => ({ log: { store: 'Folder' }, starts: Array<number>(shards).fill(0) }),
    async check() {},
    locate: () => ({ store: 'Folder', path: '' }),
    open: () => log,
    openPlace: (url) => openObjectStore(url, { connections: [], failure: 'SavepointUnavailable' }),
    async deletePlace() {},
  }
}
