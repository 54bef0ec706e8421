import type { Address } from '../../common/address.ts'
import { MillraceError } from '../../common/errors.ts'
import type { Result } from '../rpc/calls.ts'
import type { CoreRequest } from '../rpc/messages.ts'
import type { BlockStore, Wanted } from './shuffle/block-store.ts'
import type { Block } from './shuffle/blocks.ts'
import type { TaskResult, Work } from './task-runner.ts'

/** A `TaskRunner`, wherever it is. */
export interface CoreHandle {
  work(work: Work): Promise<Result<unknown>>
  endRun(): void
}

export type FetchBlocks = (writers: readonly Address[], wanted: Wanted) => Promise<Block[]>

/** One for all, since each batch ends with it and a stack trace is dear. */
export const CANCELLED = new MillraceError('Cancelled', 'The attempt was called off.', { retriable: true })

/** Carries out the driver's requests on an executor's cores, and moves shuffle data to and from them. */
export class Orders {
  readonly #cores: readonly CoreHandle[]
  readonly #store: BlockStore
  readonly #fetch: FetchBlocks
  #run = new AbortController()

  constructor(cores: readonly CoreHandle[], store: BlockStore, fetch: FetchBlocks) {
    this.#cores = cores
    this.#store = store
    this.#fetch = fetch
  }

  async call(index: number, request: CoreRequest, payload?: Uint8Array): Promise<Result<unknown>> {
    const core = this.#cores[index]!
    if (request.kind !== 'run') return core.work({ request, payload })
    const { signal } = this.#run
    const { input, run, stage } = request.task
    const shuffled =
      input.kind === 'shuffle'
        ? await this.#fetch(input.writers, { run: run.key, shuffle: stage, groups: input.groups })
        : []
    signal.throwIfAborted()
    const { summary, blocks } = (await core.work({ request, shuffled })).value as TaskResult
    signal.throwIfAborted()
    for (const [shuffle, block] of blocks) this.#store.put(run.key, shuffle, block)
    return { value: summary }
  }

  endRun(): void {
    this.#run.abort(CANCELLED)
    this.#run = new AbortController()
    this.#store.clear()
    for (const core of this.#cores) core.endRun()
  }
}
