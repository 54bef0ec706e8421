import { extname } from 'node:path'
import { Worker } from 'node:worker_threads'
import { codeOf, fromFailure, MillraceError } from '../../common/errors.ts'
import { Calls, type Result } from '../rpc/calls.ts'
import type { Stall } from '../rpc/messages.ts'
import type { CoreHandle } from './orders.ts'
import type { Work } from './task-runner.ts'
import type { FromWorker, Loaded, ToWorker, WorkerData } from './worker-messages.ts'

const ENTRY = new URL(`./worker${extname(import.meta.url)}`, import.meta.url)

/** Records die young, so a small nursery costs no speed. V8's default would grow to most of an executor's memory. */
const YOUNG_GENERATION_MB = 24

/** One worker thread, as the executor's main thread sees it. */
export class Core implements CoreHandle {
  /** Resolves with the cause if the thread is no longer usable. */
  readonly crashed: Promise<Error>
  readonly #worker: Worker
  readonly #calls = new Calls()

  constructor(workerData: WorkerData, onStall: (stall: Stall) => void) {
    const { promise, resolve } = Promise.withResolvers<Error>()
    const crash = (error: Error) => {
      this.#calls.fail(error)
      resolve(error)
    }
    this.crashed = promise
    this.#worker = new Worker(ENTRY, { workerData, resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB } })
    this.#worker.on('message', (message: FromWorker) => {
      if (message.type === 'crash') crash(fromFailure(message.failure))
      else if (message.type === 'stall') onStall(message)
      else this.#calls.settle(message, message.payload)
    })
    this.#worker.on('error', (error: Error) =>
      crash(codeOf(error) === 'ERR_WORKER_OUT_OF_MEMORY' ? outOfMemory() : error),
    )
    this.#worker.on('exit', (status) =>
      crash(
        new MillraceError(
          'UserCodeError',
          `Job code called process.exit(${status}) on an executor. Throw an error instead.`,
        ),
      ),
    )
  }

  async load(): Promise<Loaded> {
    return (await this.#calls.start<Loaded>((call) => this.#post({ type: 'load', call }))).value
  }

  work(work: Work): Promise<Result<unknown>> {
    const moved = (work.shuffled ?? []).map(({ bytes }) => bytes.buffer as ArrayBuffer)
    return this.#calls.start((call) => this.#post({ type: 'work', call, work }, moved))
  }

  endRun(): void {
    this.#post({ type: 'endRun' })
  }

  async close(): Promise<void> {
    await this.#worker.terminate()
  }

  #post(message: ToWorker, transfer?: ArrayBuffer[]): void {
    this.#worker.postMessage(message, transfer)
  }
}

function outOfMemory(): MillraceError {
  return new MillraceError(
    'OutOfMemory',
    'An executor ran out of memory. Raise spec.executors.resources, or keep less for each batch.',
  )
}
