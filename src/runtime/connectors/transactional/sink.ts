import type { Task } from '../../../api/batch.ts'
import { type Fn, invalidJob } from '../../../api/checks.ts'
import { codeOf, MillraceError, messageOf } from '../../../common/errors.ts'
import type { Counts } from '../../core/attempt.ts'
import type { Step } from '../../core/graph.ts'
import {
  bufferedWriter,
  type Delivery,
  type Markers,
  type Sink,
  type SinkWriter,
  type WriterContext,
} from '../../core/sink.ts'
import { isTransient, StepError } from '../../core/user-error.ts'
import type { Database } from './output.ts'
import { cutIntoPieces, type Found, findConflicts, type ItemSpan, type Refusal } from './pieces.ts'

interface TransactionalOutput extends Delivery {
  fn: Fn
}

/** Thrown to end a transaction that is not to be kept. */
const ROLL_BACK = new Error('The transaction was rolled back.')

/** One transaction for each part: first the marker, which also locks out any other attempt, and then the user's writes. */
export class TransactionalSink implements Sink {
  readonly markers: Markers | undefined
  readonly #step: Step
  readonly #output: TransactionalOutput
  readonly #open: () => unknown
  #store: Database | undefined

  constructor(step: Step, output: TransactionalOutput, open: () => unknown) {
    this.#step = step
    this.#output = output
    this.#open = open
    this.markers = output.isExactlyOnce ? this.#markers() : undefined
  }

  writer(context: WriterContext): SinkWriter {
    return bufferedWriter(context, async (items, task, origins) => {
      try {
        const store = await context.retry(() => this.#connect())
        const refused = await new PartWrite(store, this.#output, context, items, task).run()
        for (const [index, error] of refused) context.fail(origins[index], error)
      } catch (error) {
        context.signal.throwIfAborted()
        throw StepError.of(this.#step, error)
      }
    })
  }

  close(): unknown {
    return this.#store?.close?.()
  }

  async #connect(): Promise<Database> {
    const store = this.#store ?? ((await this.#open()) as Database | undefined)
    const methods = ['transaction', 'advance', 'isMarked'] as const
    if (methods.every((method) => typeof store?.[method] === 'function')) return (this.#store = store!)
    throw invalidJob(`toTransactional()'s first function must return a store with ${methods.join(', ')}.`)
  }

  /** A database's markers are not listed beforehand, since each transaction finds its own. */
  #markers(): Markers {
    const { name: output } = this.#output
    const isMarked = (jobId: string, batchId: number) =>
      this.#asking((store) => store.isMarked({ jobId, output, batchId }))
    return {
      id: `database ${output}`,
      isWritten: isMarked,
      recover: (jobId) => this.#asking((store) => store.endOpen?.(jobId)).then(() => []),
      async lastBatch(jobId, from) {
        let [last, step] = [from - 1, 1]
        for (; await isMarked(jobId, last + step); step *= 2) last += step
        for (step /= 2; step >= 1; step /= 2) if (await isMarked(jobId, last + step)) last += step
        return last
      },
    }
  }

  async #asking<Answer>(ask: (store: Database) => Answer | Promise<Answer>): Promise<Answer> {
    try {
      return await ask(await this.#connect())
    } catch (error) {
      if (error instanceof MillraceError) throw error
      if (isTransient(error) || kindOfError(this.#store, error) === 'transient')
        throw new MillraceError('PassingFault', `${this.#output.name}: ${messageOf(error)}`, { retriable: true })
      throw StepError.of(this.#step, error).explain('its markers')
    }
  }
}

function kindOfError(store: Database | undefined, error: unknown): 'transient' | 'record' | 'fatal' {
  if (codeOf(error) === 'RetriesExhausted') return 'record'
  const kind = store?.classify?.(error) ?? (isTransient(error) ? 'transient' : 'record')
  return kind === 'passing' ? 'transient' : kind
}

/** Writes one part. If that fails, it finds the items that are to blame, or else the pieces in which they can be written. */
class PartWrite {
  readonly #store: Database
  readonly #output: TransactionalOutput
  readonly #context: WriterContext
  readonly #items: readonly unknown[]
  readonly #task: Task

  constructor(store: Database, output: TransactionalOutput, context: WriterContext, items: unknown[], task: Task) {
    this.#store = store
    this.#output = output
    this.#context = context
    this.#items = items
    this.#task = task
  }

  /** Returns the items that are refused. If there are any, nothing has been written. */
  async run(): Promise<Refusal[]> {
    const { length } = this.#items
    const error = await this.#commit([[0, length]], this.#output.attempts)
    if (error === undefined) return []
    // What fails in the same way without any item is not about the items. A database that is down is waited for here.
    const without = await this.#trial((tx) => this.#writeAndCheck(tx, [0, 0])).catch(() => undefined)
    if (without !== undefined && messageOf(without) === messageOf(error)) throw error
    const limit = this.#context.isTolerant ? Infinity : 1
    const hasSavepoints = this.#store.savepoint !== undefined && codeOf(error) !== 'RetriesExhausted'
    const { pieces, refused } = await (hasSavepoints ? this.#searchInOne(limit) : this.#searchInMany(limit))
    if (refused.length > 0) return refused
    if ((await this.#commit(pieces)) !== undefined) throw error
    return []
  }

  /** With savepoints one transaction finds everything, and writes each row only a few times. */
  async #searchInOne(limit: number): Promise<Found> {
    const store = this.#store
    const count = this.#items.length
    let found: Found = { pieces: [], refused: [] }
    const inSavepoint = (tx: unknown, work: () => Promise<unknown>) => this.#errorOf(() => store.savepoint!(tx, work))
    const failsAtCommit = await this.#trial(async (tx) => {
      found = await cutIntoPieces(count, limit, (piece) => inSavepoint(tx, () => this.#write(tx, piece)))
      if (found.refused.length === 0) await store.check?.(tx)
    })
    if (failsAtCommit === undefined) return found
    // A deferred constraint may be met by a later row, so what it refuses gets a second try after all others.
    await this.#trial(async (tx) => {
      const tryPiece = (piece: ItemSpan) => inSavepoint(tx, () => this.#writeAndCheck(tx, piece))
      let { refused } = await cutIntoPieces(count, Infinity, tryPiece)
      for (let before = Infinity; refused.length < before; ) {
        const still: Refusal[] = []
        for (const refusal of refused)
          if ((await tryPiece([refusal[0], refusal[0] + 1])) !== undefined) still.push(refusal)
        ;[before, refused] = [refused.length, still]
      }
      found = { ...found, refused }
    })
    return found
  }

  /** Without savepoints, each failure costs a transaction. Items that fail alone are found first, since that is cheaper. */
  async #searchInMany(limit: number): Promise<Found> {
    const tryAlone = async (piece: ItemSpan): Promise<unknown> => {
      const error = await this.#trial((tx) => this.#writeAndCheck(tx, piece), this.#output.attempts)
      if (codeOf(error) !== 'RetriesExhausted') return error
      // An outage that begins during the search must not be blamed on the items.
      if ((await this.#trial((tx) => this.#write(tx, [0, 0]), 1)) === undefined) return error
      await this.#trial((tx) => this.#write(tx, [0, 0]))
      return tryAlone(piece)
    }
    const found = await cutIntoPieces(this.#items.length, limit, tryAlone)
    if (found.refused.length > 0) return found
    return findConflicts(found.pieces, limit, async (pieces) => {
      let index = 0
      const error = await this.#trial(async (tx) => {
        for (index = 0; index < pieces.length; index++) await this.#write(tx, pieces[index]!)
      })
      return error === undefined ? undefined : [index, error]
    })
  }

  async #commit(pieces: readonly ItemSpan[], attempts?: number): Promise<unknown> {
    const [store, context] = [this.#store, this.#context]
    const { name, isExactlyOnce } = this.#output
    const { jobId, partitionId: part, batchId } = this.#task
    const marker = { jobId, output: name, part, batchId }
    let counted: Counts = []
    const error = await this.#transaction(async (tx) => {
      if (isExactlyOnce && !(await store.advance(tx, marker))) {
        counted = Object.entries((await store.readCounts?.(tx, marker)) ?? {})
        throw ROLL_BACK
      }
      for (const piece of pieces) await this.#write(tx, piece)
      const counts = context.counted()
      if (!isExactlyOnce || counts.length === 0) return
      if (store.writeCounts) await store.writeCounts(tx, marker, Object.fromEntries(counts))
      else
        context.warn(
          `The function of ${name} adds to a counter, which a crash can leave short. Give its store writeCounts and readCounts.`,
        )
    }, attempts)
    context.count(counted)
    return error
  }

  #trial(work: (tx: unknown) => Promise<unknown>, attempts?: number): Promise<unknown> {
    return this.#transaction((tx) => work(tx).then(() => Promise.reject(ROLL_BACK)), attempts)
  }

  #transaction(work: (tx: unknown) => Promise<void>, attempts: number | undefined): Promise<unknown> {
    const passes = (error: unknown) => error !== ROLL_BACK && kindOfError(this.#store, error) === 'transient'
    return this.#errorOf(() =>
      this.#context.retry(() => this.#store.transaction(work), { attempts, isTransient: passes }),
    )
  }

  /** Returns the error that the items may have caused, and throws any other. */
  async #errorOf(work: () => Promise<unknown>): Promise<unknown> {
    try {
      await work()
      return undefined
    } catch (error) {
      this.#context.signal.throwIfAborted()
      if (error === ROLL_BACK) return undefined
      if (kindOfError(this.#store, error) !== 'record') throw error
      return error ?? new Error('It threw nothing.')
    }
  }

  /** A search may last long, and only each call of the function must end within the watchdog's time. */
  #write(tx: unknown, [from, until]: ItemSpan): Promise<unknown> {
    return this.#context.watch(() => this.#output.fn(tx, this.#items.slice(from, until), this.#task))
  }

  async #writeAndCheck(tx: unknown, piece: ItemSpan): Promise<void> {
    await this.#write(tx, piece)
    await this.#store.check?.(tx)
  }
}
