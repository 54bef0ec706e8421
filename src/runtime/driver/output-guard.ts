// The driver's outputs run on its main thread, where job code can end the process or hold it up for ever.

import { Worker } from 'node:worker_threads'
import { MillraceError } from '../../common/errors.ts'
import type { Logger } from '../../common/log.ts'
import type { Step } from '../core/graph.ts'
import { subjectOf } from '../core/user-error.ts'
import type { Progress } from './progress.ts'

/** It runs in a thread of its own, which can still write to the log while the main thread is in an endless loop. */
const WATCHDOG = `const { memory, lines, timeoutMs } = require('node:worker_threads').workerData
for (let last = 0, looks = 0; ; Atomics.wait(memory, 2, 0, timeoutMs / 4)) {
  const [call, output] = [Atomics.load(memory, 0), Atomics.load(memory, 1)]
  looks = call === last && output >= 0 ? looks + 1 : 0
  last = call
  if (looks === 6) require('node:fs').writeSync(2, lines[output])
}`

/** Names the output if one calls `process.exit`, or does not end within `onRecordError.timeout`. */
export class OutputGuard {
  readonly #outputs: readonly Step[]
  readonly #timeoutMs: number
  readonly #progress: Progress
  readonly #log: Logger
  /** A count that changes with each call or sign of life, the output that is running, and a cell to sleep on. */
  readonly #memory = new Int32Array(new SharedArrayBuffer(12))
  #watchdog: Worker | undefined

  constructor(outputs: readonly Step[], timeoutMs: number, progress: Progress, log: Logger) {
    this.#outputs = outputs
    this.#timeoutMs = timeoutMs
    this.#progress = progress
    this.#log = log
    this.#memory[1] = -1
  }

  readonly run = async (output: Step, work: () => Promise<void>): Promise<void> => {
    const memory = this.#memory
    const onExit = (status: number) => {
      const error = new MillraceError(
        'DriverExited',
        `The driver was ended with process.exit(${status}) in ${subjectOf(output)}, before its batch was committed. Throw an error instead.`,
      )
      this.#log.error({ reason: error.code }, error.message)
      process.exitCode = status || 1
    }
    const timer = setInterval(() => {
      memory[0]!++
      this.#progress.report('output', this.#hangOf(output))
    }, this.#timeoutMs)
    // An output with a limit runs no code of the job's.
    if (output.role === 'collector' && output.limit === undefined) this.#watchdog ??= this.#startWatchdog()
    memory.set([memory[0]! + 1, this.#outputs.indexOf(output)])
    process.once('exit', onExit)
    try {
      await work()
    } finally {
      process.off('exit', onExit)
      clearInterval(timer)
      memory[1] = -1
      this.#progress.report('output', undefined)
    }
  }

  async close(): Promise<void> {
    await this.#watchdog?.terminate()
  }

  #hangOf(output: Step): MillraceError {
    const message = `${subjectOf(output)} has not ended within ${this.#timeoutMs} ms, which is spec.onRecordError.timeout. The job goes on waiting for it.`
    return new MillraceError('OutputHangs', message)
  }

  #startWatchdog(): Worker {
    const lineOf = (output: Step) =>
      `${JSON.stringify({ level: 'error', name: 'driver', reason: 'OutputHangs', msg: this.#hangOf(output).message })}\n`
    const workerData = { memory: this.#memory, lines: this.#outputs.map(lineOf), timeoutMs: this.#timeoutMs }
    const worker = new Worker(WATCHDOG, {
      eval: true,
      execArgv: [],
      env: {},
      workerData,
      resourceLimits: { maxYoungGenerationSizeMb: 1 },
    })
    worker.unref()
    return worker
  }
}
