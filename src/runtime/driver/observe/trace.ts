import type { BatchStarted, Listener, OutputStarted } from '../../../api/listener.ts'
import type { BatchDetail } from '../../../dashboard/model.ts'
import { isDue, type Step } from '../../core/graph.ts'
import { type RangeRead, rangeKey, type SourceRange } from '../../core/source.ts'
import { nameOf } from '../../core/user-error.ts'
import type { Program, Stage } from '../../graph/program.ts'
import type { TaskSummary } from '../../rpc/messages.ts'
import type { Assignment } from '../placement/assignment.ts'
import type { Spender, TaskTime } from './time-use.ts'

/** What happens in one attempt at a batch, and when. It tells the listener as it goes. */
export class Trace {
  readonly detail: BatchDetail
  readonly startedAt = performance.now()
  batch: BatchStarted
  /** By the root of each stage. */
  readonly tasks = new Map<number, TaskTime[]>()
  /** What the driver itself has timed. The cores are sampled. */
  readonly waits: [Spender, ms: number][] = []
  openTasks = 0
  readonly #program: Program
  readonly #listener: Listener
  readonly #outputs = new Map<Step, { entry: BatchDetail['outputs'][number]; startedAt: number }>()
  readonly #ended = new Set<Step>()

  constructor(program: Program, listener: Listener, start: Omit<BatchStarted, 'offsetRanges'>) {
    this.#program = program
    this.#listener = listener
    this.batch = { ...start, offsetRanges: [] }
    const nothing = { records: 0, bytes: 0, processingMs: 0, ranges: [], stages: [], outputs: [], operators: [] }
    this.detail = { ...start, state: 'running', ...nothing }
  }

  /** The driver's outputs that are running, with their time so far. */
  get openWaits(): [Spender, number][] {
    return [...this.#outputs]
      .filter(([{ role }, { entry }]) => role === 'collector' && entry.state === 'running')
      .map(([{ id }, { startedAt }]) => [id, since(startedAt)])
  }

  get whereabouts(): { id: number; forMs: number; output: string | undefined } {
    const [[step] = []] = this.openWaits
    const output =
      step === undefined ? undefined : this.#program.outputs.get(this.#program.graph.steps[step as number]!)
    return { id: this.batch.id, forMs: since(this.startedAt), output }
  }

  begin(offsetRanges: BatchStarted['offsetRanges'], ranges: readonly SourceRange[], assignment: Assignment): void {
    this.batch = { ...this.batch, offsetRanges }
    this.detail.ranges = ranges.flatMap((range, index) =>
      range.until > range.from ? { ...offsetRanges[index]!, executor: assignment.coreOf(range).executor.id } : [],
    )
    this.#listener.onBatchStarted?.(this.batch)
  }

  /** `run` gives the number of its tasks. The outputs on executors run as part of their stages. */
  async stage({ root }: Stage, run: () => Promise<number>): Promise<void> {
    const { stages, sinks, roots } = this.#program
    const own = sinks.filter((step) => roots.get(step)?.includes(root) && isDue(step, this.batch.time))
    for (const step of own) this.#start(step)
    const startedAt = performance.now()
    const tasks = await run()
    const id = stages.findIndex((stage) => stage.root === root) + 1
    this.detail.stages.push({ id, tasks, durationMs: since(startedAt) })
    const slowest = Math.max(0, ...(this.tasks.get(root.id) ?? []).map(({ ms }) => ms))
    if (root.role === 'keyed' && tasks > 0) this.waits.push(['shuffle', Math.max(since(startedAt) - slowest, 0)])
    this.#ended.add(root)
    for (const step of own) if (roots.get(step)!.every((each) => this.#ended.has(each))) this.#end(step)
  }

  noteTask(
    stage: number,
    { items, times = [], ms = 0, reads }: TaskSummary,
    ranges: ReadonlyMap<number, SourceRange>,
  ): void {
    this.openTasks--
    const records = reads.reduce((total, read) => total + read.records, 0)
    const most = records > 0 ? reads.reduce((a, b) => (b.records > a.records ? b : a)) : undefined
    const task = { ms, records, largest: most && { key: rangeKey(ranges.get(most.index)!), records: most.records } }
    if (!this.tasks.get(stage)?.push(task)) this.tasks.set(stage, [task])
    const entryOf = (id: number) => {
      const known = this.detail.operators.find((each) => each.id === id)
      if (known) return known
      const step = this.#program.graph.steps[id]!
      const entry = { id, label: step.label, name: nameOf(step), items: 0, ms: 0 }
      this.detail.operators.push(entry)
      return entry
    }
    for (const [id, count] of items) entryOf(id).items += count
    for (const [id, spent] of times) if (id >= 0) entryOf(id).ms += spent
  }

  noteLogged(startedAt: number): void {
    this.detail.stateMs = since(startedAt)
    this.waits.push(['state', this.detail.stateMs])
  }

  async output(step: Step, run: () => Promise<void>): Promise<void> {
    this.#start(step)
    await run()
    this.waits.push(...this.openWaits)
    this.#end(step)
  }

  complete(reads: Iterable<RangeRead>): void {
    const { detail } = this
    for (const { records, bytes } of reads) {
      detail.records += records
      detail.bytes += bytes
    }
    Object.assign(detail, { state: 'completed', processingMs: since(this.startedAt) })
    this.#listener.onBatchCompleted?.({ ...this.batch, records: detail.records, processingMs: detail.processingMs })
  }

  commit(): void {
    const { records, processingMs } = Object.assign(this.detail, { state: 'committed' })
    this.#listener.onBatchCommitted?.({ ...this.batch, records, processingMs })
  }

  fail(error: Error): void {
    for (const step of this.#outputs.keys()) this.#end(step, error)
    Object.assign(this.detail, { state: 'failed', processingMs: since(this.startedAt) })
    this.#listener.onBatchFailed?.({ ...this.batch, error })
  }

  #start(step: Step): void {
    if (this.#outputs.has(step) || this.detail.state !== 'running') return
    const event = this.#eventOf(step)
    const entry = { name: event.name, kind: event.kind, state: 'running' as const, durationMs: 0 }
    this.#outputs.set(step, { entry, startedAt: performance.now() })
    this.detail.outputs.push(entry)
    this.#listener.onOutputStarted?.(event)
  }

  #end(step: Step, error?: Error): void {
    const output = this.#outputs.get(step)
    if (output?.entry.state !== 'running') return
    const durationMs = since(output.startedAt)
    Object.assign(output.entry, { state: error ? 'failed' : 'completed', durationMs })
    this.#listener.onOutputCompleted?.({ ...this.#eventOf(step), durationMs, ...(error && { error }) })
  }

  #eventOf(step: Step): OutputStarted {
    return {
      batchId: this.batch.id,
      batchTime: this.batch.time,
      name: this.#program.outputs.get(step)!,
      kind: step.label,
    }
  }
}

function since(startedAt: number): number {
  return Math.round((performance.now() - startedAt) * 10) / 10
}
