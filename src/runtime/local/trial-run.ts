// A whole job in this thread, for `millrace run --input` and `millrace/testing`. Apart from threads, sockets and Kafka,
// it runs the same engine as a pod.

import { SILENT_LOGGER } from '../../common/log.ts'
import { BACKPRESSURE } from '../../spec/settings.ts'
import { decodeCheckpoint, encodeCheckpoint, NOTHING_YET } from '../checkpoint/record.ts'
import type { Step } from '../core/graph.ts'
import { mapRanges, type SourcePosition } from '../core/plan.ts'
import { ConnectorContext, type Sink, type SinkWriter } from '../core/sink.ts'
import type { Warn } from '../core/warnings.ts'
import { assembleDriver, type Driver } from '../driver/assemble.ts'
import { emptyWindows, planBatch, runAll } from '../driver/batch-loop.ts'
import { Progress } from '../driver/progress.ts'
import { runBatch, store } from '../driver/run-batch.ts'
import { hasTimerBy } from '../driver/state/timers.ts'
import { CANCELLED } from '../executor/task-runner.ts'
import { closeResources, openResources } from '../graph/resources.ts'
import { MemoryLog } from '../state/log/memory-log.ts'
import { InlineExecutor, type InlineExecutorOptions, inMemory } from './inline.ts'

/** The start offsets of a source that is not a Kafka topic. */
export function startOf(name: string, topic: string, count: number): SourcePosition {
  const partitions = Array.from({ length: count }, (_, partition) => ({
    topic,
    topicId: '',
    partition,
    offset: 0,
    leaderEpoch: -1,
  }))
  return { name, subscription: '', awaited: [], partitions }
}

interface TrialOptions extends Pick<InlineExecutorOptions, 'program' | 'openReader' | 'keepsPartitionsApart'> {
  jobId: string
  starts: SourcePosition[]
  /** Gets each line that stands for what an output would write. Without it, such outputs do nothing. */
  onPreview?: (line: string) => void
  warn: Warn
  /** What an earlier run has left. */
  stored?: TrialStorage
}

export interface TrialStorage {
  checkpoint: string
  log: MemoryLog
}

/** Where a batch ends in a partition. */
export type Until = (source: string, partition: number) => number

/** A run with no clock and no checkpoint store, which changes nothing outside. Each batch runs when it is asked to. */
export class TrialRun {
  readonly #driver: Driver
  readonly #log: MemoryLog

  /** The job's resources are open from here until the run is disposed of. */
  static async start(options: TrialOptions): Promise<TrialRun> {
    const { program, stored } = options
    const log = stored?.log ?? new MemoryLog()
    try {
      await openResources(program.graph, 'driver')
      const driver = await trialDriver(options, log)
      await driver.lookups.load()
      await store(driver, { committed: await driver.state.open(driver.checkpoints.stored.committed) })
      return new TrialRun(driver, log)
    } catch (error) {
      await closeResources(program.graph)
      throw error
    }
  }

  private constructor(driver: Driver, log: MemoryLog) {
    this.#driver = driver
    this.#log = log
  }

  get stored(): TrialStorage {
    const { claimed, checkpoints } = this.#driver
    return { checkpoint: encodeCheckpoint({ ...claimed, committed: checkpoints.stored.committed }), log: this.#log }
  }

  /** Whether a batch at that time would have something to do without records. */
  hasTimerBy(time: number): boolean {
    const { program, checkpoints } = this.#driver
    return hasTimerBy(program, checkpoints.stored.committed, time)
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await closeResources(this.#driver.program.graph)
  }

  async batch(time: number, until: Until): Promise<void> {
    const { committed } = this.#driver.checkpoints.stored
    const ranges = mapRanges(committed.sources, (range, source) => ({
      ...range,
      until: until(source, range.partition),
    }))
    const batch = planBatch(this.#driver, committed, { time }, ranges)
    await runBatch(this.#driver, batch, async (after) => ({ committed: after }))
  }

  /** No more records will come, so what is still in windows fires. */
  async emptyWindows(time?: number): Promise<void> {
    const { checkpoints, settings } = this.#driver
    const { committed } = checkpoints.stored
    await runAll(
      this.#driver,
      emptyWindows(this.#driver, committed, () => time ?? committed.batch.time + settings.batchIntervalMs),
    )
  }
}

async function trialDriver(
  { jobId, starts, onPreview, stored, ...options }: TrialOptions,
  stateLog: MemoryLog,
): Promise<Driver> {
  const { program, warn } = options
  const byStep = new Map<Step, Sink>()
  for (const step of program.sinks) {
    const { preview } = step
    const write = (item: unknown) => onPreview?.(preview!(item))
    const writer = (): SinkWriter => ({ write, sealPart: () => false, async endPart() {}, discardPart() {} })
    byStep.set(step, preview ? { writer } : await step.open(new ConnectorContext(undefined, warn)))
  }
  const log = SILENT_LOGGER
  const available = [new InlineExecutor({ ...options, id: jobId, sinks: { byStep }, log: stateLog, stores: new Map() })]
  const earlier = stored && decodeCheckpoint(stored.checkpoint, 'memory')
  const before = earlier?.committed ?? NOTHING_YET
  const added = starts.filter(({ name }) => !before.sources.some((source) => source.name === name))
  const committed = { ...before, sources: [...before.sources, ...added] }
  const backpressure = { ...BACKPRESSURE, enabled: false, maxBytesPerCore: Infinity }
  const onRecordError = { isTolerant: false, topic: undefined, timeoutMs: Infinity }
  return assembleDriver({
    program,
    settings: { batchIntervalMs: program.graph.intervalMs, backpressure, onRecordError, state: { allowDrop: [] } },
    code: { codeHash: '' },
    claimed: { job: { namespace: '', name: '', id: jobId }, epoch: (earlier?.epoch ?? 0) + 1, writeId: '', committed },
    checkpointer: { async save() {}, async confirm() {}, hasRoomFor: () => true },
    pool: { available, whyNone: () => CANCELLED, async awaitExecutors() {}, employ: (work) => work(available) },
    openSources: () => [],
    sinks: { byStep },
    stateLocation: inMemory(stateLog),
    progress: new Progress('', log),
    warn,
    observer: { watch: (_plan, _isStored, attempt) => attempt(), onStored() {} },
    failsFast: true,
    log,
    stop: new AbortController().signal,
  })
}
