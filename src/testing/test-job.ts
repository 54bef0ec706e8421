import { asCount, asDuration, asOptions, invalidJob } from '../api/checks.ts'
import { buildGraph, type Job } from '../api/job.ts'
import type { KafkaRecord } from '../api/record.ts'
import { suggestion } from '../common/nearest.ts'
import { partitionFor } from '../kafka/produce/partitioner.ts'
import { decodeCheckpoint } from '../runtime/checkpoint/record.ts'
import { KafkaTarget } from '../runtime/connectors/kafka/sink/output.ts'
import type { Graph, Step } from '../runtime/core/graph.ts'
import { bufferedWriter, type WriterContext } from '../runtime/core/sink.ts'
import type { SourceReader } from '../runtime/core/source.ts'
import { Warnings } from '../runtime/core/warnings.ts'
import { toProgram } from '../runtime/graph/program.ts'
import { warningsOfGraph } from '../runtime/graph/warnings.ts'
import { startOf, TrialRun, type TrialStorage } from '../runtime/local/trial-run.ts'
import { POD_MOUNTS } from '../spec/client/references.ts'
import { resolveClient } from '../spec/client/resolve.ts'
import { valid } from '../spec/settings.ts'
import {
  asHeaders,
  asTimestamp,
  bytesOf,
  type Formats,
  recordWriterOf,
  sourceReaderOf,
  type TestRecord,
} from './test-records.ts'

export interface TestJobOptions<Args = Record<string, unknown>> {
  args?: Args
  /** Default: 1s. */
  batchInterval?: string
  /** How many each source has. Default: 1. */
  partitions?: number
  /** The first batch comes one interval after this. Default: 0. */
  startTime?: number | Date
  /** For Avro, Protobuf and JSON Schema, by subject: `<source>-value`, `<topic>-key` and so on. */
  schemas?: Record<string, string | object>
}

const OPTIONS = ['args', 'batchInterval', 'partitions', 'startTime', 'schemas']
const RECORD_FIELDS = ['key', 'value', 'headers', 'timestamp', 'partition']
const MAX_BATCHES_IN_ADVANCE = 100_000

/**
 * Starts a whole job in this thread for a test, with no Kafka and no database. Time moves only when the test says so.
 *
 * @example
 * const run = await testJob(job, { batchInterval: '1s' })
 * await run.send({ lines: [{ value: 'a a' }] })
 * assert.deepEqual(run.take(), [['a', 2]])
 */
export async function testJob<Args>(job: Job<Args>, options: TestJobOptions<NoInfer<Args>> = {}): Promise<JobTest> {
  const test = new JobTest(asOptions(options, 'testJob()', OPTIONS) as TestJobOptions)
  await test.restart(job)
  return test
}

/** A job under test, as `testJob` returns it. Await each call before the next. */
export class JobTest {
  readonly #args: Record<string, unknown>
  readonly #intervalMs: number
  readonly #partitions: number
  readonly #formats: Formats
  readonly #warnings = new Warnings(() => {})
  readonly #topics = new Map<string, KafkaRecord<unknown, unknown>[][]>()
  readonly #written = new Map<string, unknown[]>()
  #time: number
  #job!: Job<never>
  #run: TrialRun | undefined
  #stored: TrialStorage | undefined
  #sources: string[] = []

  /** @internal */
  constructor({ args = {}, batchInterval = '1s', partitions = 1, startTime = 0, schemas = {} }: TestJobOptions) {
    const client = { kafka: { params: { 'bootstrap.servers': 'unused:9092' } }, path: [] }
    const { properties } = valid(resolveClient([client], { namespace: undefined, mounts: POD_MOUNTS, directory: '.' }))
    this.#args = args
    this.#intervalMs = asDuration(batchInterval, 'batchInterval')
    this.#partitions = asCount(partitions, 'partitions', 1, 10_000)
    this.#time = asCount(Number(startTime), 'startTime', 0, Number.MAX_SAFE_INTEGER)
    this.#time -= this.#time % this.#intervalMs
    this.#formats = { kafka: properties, connections: [], warn: this.#warnings.warn, schemas }
  }

  /**
   * The time of the last batch, in milliseconds since 1970.
   *
   * @example
   * await run.send({ lines: [{ value: 'on time', timestamp: run.time }] })
   */
  get time(): number {
    return this.#time
  }

  /**
   * The totals of the job's counters by name, including those that count late items.
   *
   * @example
   * assert.equal(run.counters.seen, 2)
   */
  get counters(): Record<string, number> {
    return Object.fromEntries(
      decodeCheckpoint((this.#run?.stored ?? this.#stored!).checkpoint, 'memory').committed.counters ?? [],
    )
  }

  /**
   * The warnings that the job's status would show.
   *
   * @example
   * assert.deepEqual(run.warnings, [])
   */
  get warnings(): string[] {
    return this.#warnings.all
  }

  /**
   * Runs the next batch, with these records for each source. It rejects if the job fails, as it does for any bad
   * record.
   *
   * @example
   * await run.send({ orders: [{ key: 'a', value: { id: 'a', amount: 5 } }] })
   */
  async send(records: Record<string, readonly TestRecord[]>): Promise<void> {
    const all = Object.entries(asOptions(records, 'send()', this.#sources)).flatMap(([source, own]) => {
      if (!Array.isArray(own))
        throw invalidJob("send() needs a list for each source, as in { orders: [{ value: '…' }] }.")
      return own.map((record: TestRecord) => this.#recordOf(source, record))
    })
    for (const record of all) {
      const partition = this.#topics.get(record.topic)![record.partition]!
      partition.push({ ...record, offset: partition.length })
    }
    await this.#batch(this.#time + this.#intervalMs)
  }

  /**
   * Lets time pass without records. It runs each batch in which a timer or a window is due, and the last batch of that
   * time.
   *
   * @example
   * await run.advance('20m')
   */
  async advance(duration: string): Promise<void> {
    const until =
      this.#time + Math.ceil(asDuration(duration, "advance()'s duration") / this.#intervalMs) * this.#intervalMs
    for (let batches = 0; this.#time < until; batches++) {
      if (batches === MAX_BATCHES_IN_ADVANCE)
        throw invalidJob(
          `advance() runs at most ${MAX_BATCHES_IN_ADVANCE} batches. Advance by less, or raise batchInterval.`,
        )
      let [idle, busy] = [0, (until - this.#time) / this.#intervalMs]
      while (busy - idle > 1) {
        const middle = Math.floor((idle + busy) / 2)
        if (this.#running.hasTimerBy(this.#time + middle * this.#intervalMs)) busy = middle
        else idle = middle
      }
      await this.#batch(this.#time + busy * this.#intervalMs)
    }
  }

  /**
   * Builds the job anew, and resumes it from its checkpoint and stored state alone. Pass another version of the job to
   * test an upgrade.
   *
   * @example
   * await run.restart()
   */
  async restart(job: Job<never> = this.#job): Promise<void> {
    if (typeof (job as Partial<Job> | undefined)?.build !== 'function')
      throw invalidJob("testJob() needs a job module's default export, as defineJob() gives it.")
    await this[Symbol.asyncDispose]()
    this.#job = job
    const writers = new Map<Step, (item: unknown) => unknown>()
    const graph = await buildGraph(job as Job, { batchIntervalMs: this.#intervalMs, args: this.#args }, (own) =>
      this.#record(own, writers),
    )
    const program = toProgram(graph)
    this.#sources = program.sources
    for (const name of program.sources)
      if (!this.#topics.has(name))
        this.#topics.set(
          name,
          Array.from({ length: this.#partitions }, () => []),
        )
    for (const sink of program.sinks)
      if (sink.target instanceof KafkaTarget)
        writers.set(sink, await recordWriterOf(sink.target, program.sources, this.#formats))
    const readers = new Map<Step, SourceReader>()
    for (const step of program.sourceSteps)
      readers.set(step, await sourceReaderOf(step, this.#topics.get(step.source)!, this.#formats))
    const { warn } = this.#warnings
    for (const warning of warningsOfGraph(program, [])) warn(warning)
    const starts = program.sources.map((name) => startOf(name, name, this.#partitions))
    const options = { program, jobId: 'test', starts, warn, stored: this.#stored, keepsPartitionsApart: true }
    this.#run = await TrialRun.start({ ...options, openReader: (step) => readers.get(step)! })
  }

  /**
   * Ends the job as if its sources had no more records: all remaining windows and timers fire, and its resources close.
   *
   * @example
   * await run.end()
   * assert.equal(run.take().length, 1)
   */
  async end(): Promise<void> {
    await this.#running.emptyWindows((this.#time += this.#intervalMs))
    await this[Symbol.asyncDispose]()
  }

  /**
   * Returns what an output has received since the last call: records for `toKafka`, and items for any other. If the job
   * has several outputs, pass the output's `name`, or its default name such as `toKafka-1`.
   *
   * @example
   * assert.deepEqual(run.take('toKafka-1'), [{ topic: 'settlements', key: 'a', value: 'paid' }])
   */
  take<Item = unknown>(output?: string): Item[] {
    const names = [...this.#written.keys()]
    const written = this.#written.get(output ?? (names.length === 1 ? names[0]! : ''))
    if (written) return written.splice(0) as Item[]
    throw invalidJob(
      output === undefined
        ? `take() needs the name of an output: ${names.join(', ')}.`
        : `There is no output named "${output}". ${suggestion(output, names)}`,
    )
  }

  /**
   * Stops the job and closes its resources, without firing the remaining windows and timers. `await using` calls it for
   * you.
   *
   * @example
   * await using run = await testJob(job)
   */
  async [Symbol.asyncDispose](): Promise<void> {
    const run = this.#run
    this.#stored = run?.stored ?? this.#stored
    this.#run = undefined
    await run?.[Symbol.asyncDispose]()
  }

  get #running(): TrialRun {
    if (this.#run) return this.#run
    throw invalidJob('The job has ended. Call restart() to go on.')
  }

  /** What a failed batch has written does not count. */
  async #batch(time: number): Promise<void> {
    const lengths = Array.from(this.#written.values(), (items) => [items, items.length] as const)
    try {
      await this.#running.batch(time, (source, partition) => this.#topics.get(source)![partition]!.length)
    } catch (error) {
      for (const [items, length] of lengths) items.length = length
      throw error
    }
    this.#time = time
  }

  #recordOf(topic: string, given: TestRecord): Omit<KafkaRecord<unknown, unknown>, 'offset'> {
    const {
      key = null,
      value,
      headers,
      timestamp = this.#time + this.#intervalMs,
    } = asOptions(given, 'A record', RECORD_FIELDS)
    if (value === undefined) throw invalidJob('A record needs a value. Null makes a tombstone.')
    const byKey = key === null ? 0 : partitionFor(bytesOf(key)!, this.#partitions)
    const partition = asCount(given.partition ?? byKey, "A record's partition", 0, this.#partitions - 1)
    return { topic, partition, timestamp: asTimestamp(timestamp), key, value, headers: asHeaders(headers) }
  }

  /** Puts a sink beside each output that notes what it gets. `writers` may later say what an output makes of an item. */
  #record(graph: Graph, writers: ReadonlyMap<Step, (item: unknown) => unknown>): void {
    for (const [output, name] of toProgram(graph).outputs) {
      const written = this.#written.get(name) ?? []
      this.#written.set(name, written)
      const writer = (context: WriterContext) => {
        const buffered = bufferedWriter(context, async (items) => items.forEach((item) => written.push(item)))
        return {
          ...buffered,
          write: (item: unknown) => buffered.write(writers.has(output) ? writers.get(output)!(item) : item),
        }
      }
      const step = graph.add(
        { role: 'sink', isExactlyOnce: false, open: () => ({ writer }) },
        [...output.inputs],
        output,
      )
      // Errors then name the job's own line, and what `print` would show stays out of the test's report.
      Object.assign(step, { declaredAt: output.declaredAt })
      if (output.role === 'collector' && output.limit !== undefined) Object.assign(output, { run() {} })
    }
  }
}
