import type { Address } from '../../common/address.ts'
import type { Result } from '../rpc/calls.ts'
import type { CoreRequest } from '../rpc/messages.ts'
import { gatherChunks, type ShuffleData, type ShuffleStore, type Wanted } from '../shuffle/chunks.ts'
import type { TaskResult } from './task.ts'
import { CANCELLED, type CoreHandle } from './task-runner.ts'

/** Fetches one chunk of shuffle data from the executor at an address. */
type FetchChunk = (writer: Address, wanted: Wanted) => Promise<ShuffleData>

/** Carries out the driver's requests on an executor's cores, and moves shuffle data to and from them. */
export class TaskDispatcher {
  readonly #cores: readonly CoreHandle[]
  readonly #store: ShuffleStore
  readonly #fetch: FetchChunk
  #attempt = new AbortController()

  constructor(cores: readonly CoreHandle[], store: ShuffleStore, fetch: FetchChunk) {
    this.#cores = cores
    this.#store = store
    this.#fetch = fetch
  }

  async call(index: number, request: CoreRequest, payload?: Uint8Array): Promise<Result<unknown>> {
    const core = this.#cores[index]!
    if (request.kind !== 'run') return core.work({ request, payload })
    const { signal } = this.#attempt
    const { input, attempt, stage } = request.task
    const { writers = [], groups = [] } = input.kind === 'shuffle' ? input : {}
    const wanted = { attempt: attempt.key, shuffle: stage, groups }
    const fetched = await Promise.all(
      writers.map((writer) => gatherChunks((from) => this.#fetch(writer, { ...wanted, from }))),
    )
    signal.throwIfAborted()
    const { summary, shuffled } = (await core.work({ request, shuffled: fetched })).value as TaskResult
    signal.throwIfAborted()
    for (const [shuffle, data] of shuffled) this.#store.put(attempt.key, shuffle, data)
    return { value: summary }
  }

  endAttempt(): void {
    this.#attempt.abort(CANCELLED)
    this.#attempt = new AbortController()
    this.#store.clear()
    for (const core of this.#cores) core.endAttempt()
  }
}
