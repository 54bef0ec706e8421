import { asCount, asDuration, asOptions } from '../api/checks.ts'
import { invalidJob } from '../api/invalid-job.ts'
import { buildGraph, type JobContext } from '../api/job.ts'
import type { KafkaRecord } from '../api/record.ts'
import type { SourceOptions } from '../api/source.ts'
import { Stream } from '../api/stream.ts'
import type { JobPosition } from '../runtime/checkpoint/record.ts'
import { Lookups } from '../runtime/driver/lookups.ts'
import { withPlan } from '../runtime/driver/plan.ts'
import { Scheduler } from '../runtime/driver/scheduler.ts'
import { claimState } from '../runtime/driver/state/claims.ts'
import { type Program, toProgram } from '../runtime/job/program.ts'
import { closeResources, openResources } from '../runtime/job/resources.ts'
import { MemoryLog } from '../runtime/state/log/memory-log.ts'
import { InlineExecutor } from './inline-executor.ts'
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
 * Runs a job's operators without Kafka, for as many ticks as the longest input has batches.
 * Returns an entry for each tick at which the stream that `build` returns is due.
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
  try {
    await openResources(program.graph, 'driver')
    await runTicks(
      program,
      sources,
      given.map(([, batches]) => batches),
    )
  } finally {
    await closeResources(program.graph)
  }
  return results
}

async function runTicks(program: Program, sources: MemorySource[], inputs: Inputs[string][]): Promise<void> {
  const openInput = ({ source }: { source: string }) => sources.find(({ name }) => name === source)!
  const executor = new InlineExecutor({
    id: 'test',
    program,
    openInput,
    log: new MemoryLog(),
    stores: new Map(),
    keepsPartitionsApart: true,
  })
  const lookups = new Lookups(program.graph.lookups)
  await lookups.load()
  const scheduler = new Scheduler({
    program,
    jobId: 'test',
    epoch: 1,
    lookups,
    spreadSources: [],
    locateLog: () => ({ store: 'Folder', path: '' }),
    // Batch times start at 0 here, which must not make real timestamps count as the far future.
    clockTime: Date.now,
    onCommitAsync() {},
  })
  const shards = [{ from: 0, until: 0, snapshotBytes: 0, deltaBytes: 0 }]
  const state = { log: { store: 'Folder' as const }, shards, heads: {}, ...claimState(undefined, program.stateful, []) }
  let position: JobPosition = { batch: { id: 0, time: 0 }, sources: sources.map(({ start }) => start), state }
  for (let tick = 0; inputs.some((batches) => tick < batches.length); tick++) {
    const time = (tick + 1) * program.graph.intervalMs
    const cuts = sources.flatMap((source, index) => {
      source.append(inputs[index]![tick] ?? [], time)
      return position.sources[index]!.partitions.map(
        (known) => [known, { until: source.partitions[known.partition]!.length, pieces: 1 }] as const,
      )
    })
    position = (await scheduler.attempt(withPlan(position, new Map(cuts), { time, codeHash: '' }), [executor])).position
  }
}
