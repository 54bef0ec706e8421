import { asCount, asDuration, asOptions, invalidJob } from '../api/checks.ts'
import { buildGraph, type JobContext } from '../api/job.ts'
import type { KafkaRecord } from '../api/record.ts'
import type { SourceOptions } from '../api/source.ts'
import { Stream } from '../api/stream.ts'
import { processWarnings } from '../runtime/core/warnings.ts'
import { toProgram } from '../runtime/graph/program.ts'
import { TrialRun } from '../runtime/local/trial-run.ts'
import { MemorySource } from './memory-source.ts'

type Inputs = Record<string, readonly (readonly unknown[])[]>

export interface RunBatchesOptions<In extends Inputs, Args> {
  /** By source, one array for each batch. Each item is a record's value, as it is: formats are not applied. */
  inputs: In
  /** Default: 1s. The first batch's time is one interval after 0. */
  batchInterval?: string
  /** How many partitions each batch is spread over. Default: 1. */
  partitions?: number
  args?: Args
}

/** A job's context, in which a source's values have the type of its inputs. */
export type TestContext<In extends Inputs, Args> =
  JobContext<Args> extends infer Context
    ? {
        source: <Name extends keyof In & string>(
          name: Name,
          options?: SourceOptions<unknown, unknown>,
        ) => Stream<KafkaRecord<null, In[Name][number][number]>>
      } & Context
    : never

export interface TestBatch<Item> {
  time: number
  items: Item[]
}

/**
 * Tests a few operators without Kafka: it feeds `inputs` to the sources, one array for each batch, and returns the
 * batches of the stream that `build` returns. A windowed stream has a batch only at each `slide`.
 *
 * @example
 * const batches = await runBatches(({ source }) => source('in').count(), { inputs: { in: [['a', 'b'], ['c']] } })
 * // [{ time: 1000, items: [2] }, { time: 2000, items: [1] }]
 */
export async function runBatches<Item, In extends Inputs, Args extends object = Record<string, unknown>>(
  build: (context: TestContext<In, Args>) => Stream<Item> | Promise<Stream<Item>>,
  options: RunBatchesOptions<In, Args>,
): Promise<TestBatch<Item>[]> {
  const {
    inputs,
    batchInterval = '1s',
    partitions = 1,
    args = {},
  } = asOptions(options, 'runBatches()', ['inputs', 'batchInterval', 'partitions', 'args'])
  const given = Object.entries(inputs ?? {})
  if (given.length === 0 || !given.every(([, batches]) => Array.isArray(batches) && batches.every(Array.isArray))) {
    throw invalidJob("inputs must give each source one array for each batch, as in { in: [['a', 'b'], ['c']] }.")
  }
  const sources = given.map(([name]) => new MemorySource(name, asCount(partitions, 'partitions', 1, 10_000)))
  const results: TestBatch<Item>[] = []
  const observed = async (context: JobContext) => {
    const stream = await build(context as unknown as TestContext<In, Args>)
    if (!(stream instanceof Stream))
      throw invalidJob("runBatches()'s function must return the stream whose batches it is to give.")
    stream.foreachBatch(async (batch) => results.push({ time: batch.time, items: await batch.collect() }))
  }
  const batchIntervalMs = asDuration(batchInterval, 'batchInterval')
  const program = toProgram(await buildGraph({ build: observed }, { batchIntervalMs, sources, args }))
  const named = (source: string) => sources.find(({ name }) => name === source)!
  const job = { program, jobId: 'test', starts: sources.map(({ start }) => start), keepsPartitionsApart: true }
  await using run = await TrialRun.start({ ...job, warn: processWarnings(), openReader: ({ source }) => named(source) })
  for (let tick = 0; given.some(([, batches]) => tick < batches.length); tick++) {
    const time = (tick + 1) * batchIntervalMs
    for (const [name, batches] of given) named(name).append(batches[tick] ?? [], time)
    await run.batch(time, (source, partition) => named(source).partitions[partition]!.length)
  }
  return results
}
