// One round of one workload. A machine's speed drifts by more than the change that is looked for, so whole runs cannot be
// compared. Instead both sides' jobs are up at once and take turns batch by batch, the other one's processes being stopped.
// Each round starts new processes, because what the compiler makes of the same code differs from one start to the next.
import { deepStrictEqual } from 'node:assert'
import type { Client } from '../../dev/kafka/client.ts'
import { BenchJob } from '../millrace.ts'
import { askTool } from '../peers.ts'
import type { Running } from '../processes.ts'
import type { Progress } from '../throughput.ts'
import { PARTITIONS } from './model.ts'

const BATCHES = 25
const WARM_UP_BATCHES = 7
const BATCH_INTERVAL_MS = 10
const PATIENCE_MS = 120_000

/** The number of records in an input must be a multiple of this, so that all batches are of one size. */
export const RECORDS_STEP = BATCHES * PARTITIONS

export interface Side {
  name: string
  /** A built checkout. */
  root: string
}

export interface Case {
  name: string
  module: string
  args: { workload: string; plain?: boolean }
  input: string
  records: number
  expected: unknown
}

export interface Broker {
  servers: string
  client: Client
}

/** Records for each second, over the batches after the warm-up. */
export interface Rates {
  cpu: number
  elapsed: number
}

/** One side's job, which runs only during its turns. */
class Contender {
  readonly #name: string
  readonly #job: BenchJob
  readonly #running: Running
  #progress: Progress = { done: 0 }
  #seconds = 0
  /** A stopped process would not notice that the benchmark has ended. */
  readonly #abandon = () => {
    this.#running.signalAll('SIGKILL')
    this.#job[Symbol.dispose]()
  }

  constructor({ name, root }: Side, { module, args, input, records }: Case, servers: string, output?: string) {
    const maxRatePerPartition = (records / RECORDS_STEP) * (1000 / BATCH_INTERVAL_MS)
    this.#name = name
    this.#job = new BenchJob({
      root,
      servers,
      module,
      source: { name: 'in', subscribe: [input], maxRatePerPartition },
      spec: {
        batchInterval: `${BATCH_INTERVAL_MS}ms`,
        backpressure: { enabled: false },
        args: { ...args, records, output },
      },
    })
    this.#running = this.#job.start()
    process.on('exit', this.#abandon)
  }

  /** What it has done and used so far. Its clock runs only during its turns. */
  reading() {
    return { done: this.#progress.done, seconds: this.#seconds, cpuSeconds: this.#running.usage().cpuSeconds }
  }

  async takeTurn(untilRecords: number): Promise<void> {
    this.#running.signalAll('SIGCONT')
    const startedAt = performance.now()
    await this.#reach(({ done }) => done >= untilRecords)
    this.#seconds += (performance.now() - startedAt) / 1000
    this.#running.signalAll('SIGSTOP')
  }

  /** Lets it run to its end and commit, and returns the totals that it printed. */
  async finish(): Promise<unknown> {
    this.#running.signalAll('SIGCONT')
    await this.#reach(({ totals }) => totals !== undefined)
    await this.#running.stop()
    return this.#progress.totals
  }

  async #reach(isReached: (progress: Progress) => boolean): Promise<void> {
    // A job that is stuck, as on a bad commit, would otherwise hold the benchmark for ever.
    const patience = setTimeout(() => this.#running.signalAll('SIGKILL'), PATIENCE_MS)
    try {
      while (!isReached(this.#progress)) this.#progress = await this.#running.json<Progress>()
    } catch (cause) {
      throw new Error(`The job of ${this.#name} failed or got stuck after ${this.#progress.done} records.`, { cause })
    } finally {
      clearTimeout(patience)
    }
  }

  async [Symbol.asyncDispose]() {
    process.off('exit', this.#abandon)
    this.#running.signalAll('SIGKILL')
    await this.#running.stop()
    this.#job[Symbol.dispose]()
  }
}

/** Returns the rates of the sides, in their order. Throws if either gives a wrong result. */
export async function runRound({ servers, client }: Broker, workload: Case, sides: Side[]): Promise<Rates[]> {
  await using stack = new AsyncDisposableStack()
  const isRelay = workload.args.workload === 'relay'
  const outputs = isRelay ? await Promise.all(sides.map(() => client.createTopic({ partitions: PARTITIONS }))) : []
  if (isRelay) stack.defer(() => client.admin.deleteTopics({ topics: outputs }))
  const contenders = sides.map((side, index) => stack.use(new Contender(side, workload, servers, outputs[index])))
  const batchSize = workload.records / BATCHES

  await Promise.all(contenders.map((contender) => contender.takeTurn(WARM_UP_BATCHES * batchSize)))
  const before = contenders.map((contender) => contender.reading())
  // The last batch is left out, because it prints the totals and closes all windows.
  for (let batch = WARM_UP_BATCHES + 1; batch < BATCHES; batch++)
    for (const contender of contenders) await contender.takeTurn(batch * batchSize)
  const after = contenders.map((contender) => contender.reading())

  await Promise.all(
    contenders.map(async (contender, index) => {
      const totals = await contender.finish()
      const result = isRelay ? await askTool('Check', servers, outputs[index]!) : totals
      deepStrictEqual(result, workload.expected, `${sides[index]!.name} gives wrong results for ${workload.name}.`)
    }),
  )
  return after.map((until, index) => {
    const from = before[index]!
    const per = (field: 'cpuSeconds' | 'seconds') => (until.done - from.done) / (until[field] - from[field])
    return { cpu: per('cpuSeconds'), elapsed: per('seconds') }
  })
}
