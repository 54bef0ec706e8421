import type { Result } from '../rpc/calls.ts'
import { CANCELLED, type CoreHandle } from './orders.ts'
import type { TaskRunner, Work } from './task-runner.ts'

/** Gives a core its work one piece at a time. The end of a run cancels what is under way and what is waiting. */
export class WorkQueue implements CoreHandle {
  readonly #runner: TaskRunner
  #run = new AbortController()
  #last: Promise<unknown> = Promise.resolve()

  constructor(runner: TaskRunner) {
    this.#runner = runner
  }

  work(work: Work): Promise<Result<unknown>> {
    const { signal } = this.#run
    const done = this.#last.then(() => {
      signal.throwIfAborted()
      return this.#runner.handle(work, signal)
    })
    this.#last = done.catch(() => {})
    return done
  }

  endRun(): void {
    this.#run.abort(CANCELLED)
    this.#run = new AbortController()
    this.#last = this.#last.then(() => this.#runner.endRun())
  }
}
