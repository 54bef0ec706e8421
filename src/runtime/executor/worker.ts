// The entry point of a core's thread: the only place in an executor where job code runs.
import { parentPort, workerData } from 'node:worker_threads'
import type { Step } from '../../api/graph.ts'
import { toFailure } from '../../common/errors.ts'
import { KafkaClients } from '../connect.ts'
import { loadJob } from '../job/load.ts'
import { strayFailure } from '../job/user-error.ts'
import { answer, type Result } from '../rpc/calls.ts'
import { checkPayloadSize } from '../rpc/channel.ts'
import { KafkaInput } from './kafka-input.ts'
import { serializeItems } from './shuffle/blocks.ts'
import { TaskRunner } from './task-runner.ts'
import type { FromWorker, ToWorker, WorkerData } from './worker-messages.ts'

const { module, settings } = workerData as WorkerData
const clients = new KafkaClients()

let runner: TaskRunner
let currentRun = new AbortController()
let queue = Promise.resolve()

const post = (message: FromWorker) => parentPort?.postMessage(message)

function openInput(step: Step<'source'>): KafkaInput {
  return new KafkaInput(step, settings, clients, (error) => post({ type: 'stall', failure: toFailure(error) }))
}

async function work(message: Extract<ToWorker, { call: number }>, signal: AbortSignal): Promise<Result<unknown>> {
  signal.throwIfAborted()
  if (message.type === 'load') {
    const { program, identity } = await loadJob(module, settings)
    runner = new TaskRunner(program, openInput)
    return { value: identity }
  }
  if (message.type === 'run')
    return { value: await runner.run(message.task, message.shuffled, signal).finally(flushOutput) }
  const payload = serializeItems(await runner.pull(message.pull, signal))
  checkPayloadSize(payload.length, 'What collect() takes from one core', 'Use foreachPartition, or smaller batches.')
  return { value: null, payload }
}

/** A thread's output goes through the main thread. What a task printed must be out before its batch is committed. */
async function flushOutput(): Promise<void> {
  for (const stream of [process.stdout, process.stderr]) {
    if (stream.writableLength > 0) await new Promise((resolve) => stream.write('', resolve))
  }
}

parentPort?.on('message', (message: ToWorker) => {
  if (message.type === 'endRun') {
    currentRun.abort()
    currentRun = new AbortController()
    queue = queue.then(() => runner.endRun())
    return
  }
  const { signal } = currentRun
  queue = queue.then(() =>
    answer(
      message.call,
      () => work(message, signal),
      (reply, payload) => post({ ...reply, payload }),
    ),
  )
})

process.on('uncaughtException', (error) => post({ type: 'crash', failure: toFailure(strayFailure(error)) }))
