import { deserialize } from 'node:v8'
import { MillraceError } from '../../common/errors.ts'
import type { Limits } from '../core/attempt.ts'
import type { Step } from '../core/graph.ts'
import { type CollectorSpec, closeSinks, type OpenSinks } from '../core/sink.ts'
import type { SourceReader, SourceSpec } from '../core/source.ts'
import type { Warn } from '../core/warnings.ts'
import { consumersLeadingTo, isOnBareSource, type Program } from '../graph/program.ts'
import { closeResources, openResources } from '../graph/resources.ts'
import type { Result } from '../rpc/calls.ts'
import type { CoreRequest, Pull, StageTask } from '../rpc/messages.ts'
import type { ShuffleData } from '../shuffle/chunks.ts'
import { serializeItems } from '../shuffle/encoder.ts'
import type { StateStore } from '../state/store.ts'
import type { HeldItems } from './held-items.ts'
import { CoreTask } from './task.ts'
import { NO_STEP, STEP, type Vitals } from './vitals.ts'

/** What a core's tasks work with. */
export interface CoreParts {
  openReader(source: Step<SourceSpec>): SourceReader
  sinks: OpenSinks
  state: StateStore
  vitals: Vitals
  limits: Limits
  /** Whether `onRecordError` lets the job go on without a bad record. */
  isTolerant: boolean
  /** Makes one core merge as several would. */
  keepsPartitionsApart?: boolean
  onStall: (error: MillraceError) => void
  warn: Warn
}

/** A request with the bytes that go with it. */
export interface Work {
  request: CoreRequest
  payload?: Uint8Array
  shuffled?: ShuffleData[]
}

/** A `TaskRunner`, wherever it is. */
export interface CoreHandle {
  work(work: Work): Promise<Result<unknown>>
  /** Cancels what is under way and what is waiting, and frees what the attempt has left. */
  endAttempt(): void
}

/** All attempts share this error, since every batch ends with it and a new stack trace would be slow to take. */
export const CANCELLED = new MillraceError('Cancelled', 'The attempt was called off.', { retriable: true })

/** Records of a bare source that a core holds for the driver before the output has shown that it wants more. */
const HELD_UNASKED = 10_000

/** Does one core's work, a request at a time. It knows nothing of threads, sockets or connectors. */
export class TaskRunner implements CoreHandle {
  readonly #program: Program
  readonly #parts: CoreParts
  readonly #readers = new Map<number, SourceReader>()
  /** By output, the most that the driver has asked for. */
  readonly #asked = new Map<number, number>()
  #held: { task: StageTask; items: HeldItems }[] = []
  /** By request, the answers of which the driver has not fetched every chunk yet. */
  readonly #pulled = new Map<string, Uint8Array>()
  #attempt = new AbortController()
  #last: Promise<unknown> = Promise.resolve()

  constructor(program: Program, parts: CoreParts) {
    this.#program = program
    this.#parts = parts
    for (const { root } of program.stages)
      if (root.role === 'source') this.#readers.set(root.id, parts.openReader(root))
  }

  work(work: Work): Promise<Result<unknown>> {
    const { signal } = this.#attempt
    // A preload belongs to no attempt, and runs beside the other requests.
    if (work.request.kind === 'preload') return this.#handle(work, signal)
    const done = this.#last.then(() => {
      signal.throwIfAborted()
      return this.#handle(work, signal).finally(() => (this.#parts.vitals.memory[STEP] = NO_STEP))
    })
    this.#last = done.catch(() => {})
    return done
  }

  endAttempt(): void {
    this.#attempt.abort(CANCELLED)
    this.#attempt = new AbortController()
    this.#last = this.#last.then(() => {
      this.#held = []
      this.#pulled.clear()
    })
  }

  async #handle({ request, payload, shuffled = [] }: Work, signal: AbortSignal): Promise<Result<unknown>> {
    const { graph } = this.#program
    switch (request.kind) {
      case 'run': {
        await openResources(graph, 'executors')
        const task = this.#taskOf(request.task, this.#program, shuffled, signal)
        const value = await task.run()
        this.#held.push(...task.held.map((items) => ({ task: request.task, items })))
        return { value }
      }
      case 'pull':
        return this.#pull(request, signal)
      case 'persist':
        return { value: await this.#parts.state.persist(request, signal) }
      case 'preload':
        await this.#parts.state.preload(request)
        return { value: null }
      case 'lookup':
        graph.lookups[request.index]!.held = { value: deserialize(payload!) as unknown }
        return { value: null }
      case 'close':
        await closeSinks(this.#parts.sinks)
        return { value: await closeResources(graph) }
    }
  }

  #taskOf(task: StageTask, program: Program, shuffled: ShuffleData[], signal: AbortSignal): CoreTask {
    // A bare source holds little until asked, so a callback that only counts or commits costs no memory.
    const keep = (output: Step<CollectorSpec>) => {
      if (output.limit !== undefined) return output.limit
      if (task.input.kind !== 'ranges' || !isOnBareSource(output)) return Infinity
      return Math.max(this.#asked.get(output.id) ?? 0, Math.ceil(HELD_UNASKED / task.input.ranges.length))
    }
    return new CoreTask(task, {
      program,
      parts: this.#parts,
      reader: this.#readers.get(task.stage),
      shuffled,
      keep,
      signal,
    })
  }

  /** Answers with one chunk of the serialized items, and with their whole length. */
  async #pull(pull: Pull, signal: AbortSignal): Promise<Result<number>> {
    const key = `${pull.output}/${pull.limit}`
    const bytes = this.#pulled.get(key) ?? (await this.#serializeHeld(pull, signal))
    const until = pull.from + this.#parts.limits.chunkBytes
    if (until < bytes.length) this.#pulled.set(key, bytes)
    // A view would be sent between threads with all of its buffer.
    return {
      value: bytes.length,
      payload: until < bytes.length || pull.from > 0 ? new Uint8Array(bytes.subarray(pull.from, until)) : bytes,
    }
  }

  async #serializeHeld({ attempt, output, limit }: Pull, signal: AbortSignal): Promise<Uint8Array> {
    this.#asked.set(output, Math.max(limit, this.#asked.get(output) ?? 0))
    const entries = this.#held.filter(({ task, items }) => task.attempt.key === attempt && items.output.id === output)
    if (entries.length === 0)
      throw new MillraceError('ResultsLost', "An executor no longer has a batch's items.", { retriable: true })
    for (const entry of entries.filter(({ items }) => items.first(limit) === undefined)) {
      const program = { ...this.#program, consumers: consumersLeadingTo([entry.items.output]) }
      const attempt = { ...entry.task.attempt, isDry: true, maxHeldBytes: undefined }
      const again = this.#taskOf({ ...entry.task, attempt }, program, [], signal)
      await again.run()
      entry.items = again.held[0]!
    }
    return serializeItems(entries.flatMap(({ items }) => items.first(limit) ?? []))
  }
}
