import type { MillraceError } from '../../common/errors.ts'
import { isDue } from '../core/graph.ts'
import type { BatchPlan, Checkpoint, Committed } from '../core/plan.ts'
import { DEAD_LETTERS, type Markers, type OpenSinks, type Part } from '../core/sink.ts'
import { nameOf } from '../core/user-error.ts'
import { getsItemsUnprompted, type Program } from '../graph/program.ts'
import type { StageTask } from '../rpc/messages.ts'
import { type Core, coresOf, type Executor, isSameCore } from './placement/assignment.ts'

interface SinksOptions {
  program: Program
  sinks: OpenSinks
  jobId: string
  /** Asks the store, and throws if this driver is fenced. */
  confirm: () => Promise<void>
}

/** What an attempt's tasks need once earlier attempts are fenced. */
export interface Fenced {
  written: Part[]
  grantsOf(core: Core): StageTask['grants']
}

/** The driver's side of the markers of all the job's sinks. `core/sink.ts` explains the protocol. */
export class Sinks {
  /** The names under which this code writes markers. */
  readonly markedOutputs: string[]
  readonly #options: SinksOptions
  /** Each set of markers, with the first output that writes to it. */
  readonly #markers = new Map<Markers, string>()
  /** Which core has each slot. */
  #holders: Core[] = []

  constructor(options: SinksOptions) {
    const { byStep, deadLetters } = options.sinks
    const marked = [...byStep].flatMap(([step, { markers }]) => (markers ? { name: nameOf(step)!, markers } : []))
    this.#options = options
    this.markedOutputs = marked.map(({ name, markers: { place } }) => (place ? `${name} (marked in ${place})` : name))
    if (deadLetters?.markers) this.#markers.set(deadLetters.markers, DEAD_LETTERS)
    for (const { name, markers } of marked.toReversed()) this.#markers.set(markers, name)
  }

  /** Whether an exactly-once output may have rows at this tick even without records. */
  writeUnprompted(time: number): boolean {
    return this.#options.program.sinks.some(
      (step) => step.isExactlyOnce && isDue(step, time) && getsItemsUnprompted(step),
    )
  }

  /** The checkpoint must know of a slot before it is used, so that every later driver fences it. */
  withSlots(committed: Committed, executors: readonly Executor[]): Committed {
    const slots = coresOf(executors)
    return this.#granting.length > 0 && slots > (committed.slots ?? 0) ? { ...committed, slots } : committed
  }

  async prepare(committed: Committed, plan: BatchPlan, executors: readonly Executor[]): Promise<Fenced> {
    const { jobId, confirm } = this.#options
    const isRerun = plan.attempt > 0
    const written = isRerun ? await this.recover(committed, plan) : []
    const before = this.#holders
    const holders = seat(before, executors)
    const used = [...holders.keys()].filter((slot) => holders[slot])
    const moved = used.filter((slot) => holders[slot] !== before[slot])
    this.#holders = []
    const renewed = await Promise.all(
      this.#granting.map(async (markers) => isRerun || markers.renew?.(jobId, used, moved)),
    )
    // Grants that this driver has taken after it was fenced must never reach an executor.
    if (renewed.some(Boolean)) await confirm()
    this.#holders = holders
    const grantsOf = (core: Core) => {
      const slot = holders.findIndex((holder) => holder && isSameCore(holder, core))
      return this.#granting.map((markers): [string, unknown] => [markers.id, markers.grantOf!(slot)])
    }
    return { written, grantsOf }
  }

  /** Ends whatever earlier attempts have open, and returns the parts that they have marked. */
  async recover({ slots = 0 }: Committed, plan: BatchPlan): Promise<Part[]> {
    const all = Array.from({ length: slots }, (_, slot) => slot)
    this.#holders = []
    const written: Part[] = []
    for (const markers of this.#markers.keys())
      written.push(...(await markers.recover(this.#options.jobId, plan.id, all)))
    return written
  }

  /** For a driver that ends amid a batch: an open transaction would hold up readers until it timed out. */
  async abandon({ committed, inFlight }: Checkpoint): Promise<void> {
    if (inFlight === undefined || this.#granting.length === 0) return
    await this.#options.confirm()
    await this.recover(committed, inFlight)
  }

  onFault(fault: MillraceError): void {
    for (const markers of this.#markers.keys()) markers.onFault?.(fault)
  }

  /** The highest batch that any output has marked, if that is `from` or later. */
  async lastMarked(from: number): Promise<number | undefined> {
    let last = from - 1
    for (const markers of this.#markers.keys())
      last = Math.max(last, await markers.lastBatch(this.#options.jobId, last + 1))
    if (last < from) return undefined
    // The markers may be those of a later driver. This one is then fenced, and the checkpoint is not behind.
    await this.#options.confirm()
    return last
  }

  /** The outputs that have written some of the plan in flight, or that this code cannot ask. */
  async partlyWritten(committed: Committed, plan: BatchPlan): Promise<string[]> {
    const names = new Set((await this.recover(committed, plan)).map(([output]) => output))
    for (const [markers, name] of this.#markers)
      if (await markers.isWritten?.(this.#options.jobId, plan.id)) names.add(name)
    for (const name of plan.outputs ?? []) if (!this.markedOutputs.includes(name)) names.add(name)
    return [...names].filter((name) => name !== DEAD_LETTERS)
  }

  get #granting(): Markers[] {
    return [...this.#markers.keys()].filter((markers) => markers.grantOf !== undefined)
  }
}

/** Cores keep their slots, and new ones take the lowest that are free. */
function seat(before: readonly Core[], executors: readonly Executor[]): Core[] {
  const holders: Core[] = []
  for (const [slot, holder] of before.entries())
    if (holder && executors.includes(holder.executor)) holders[slot] = holder
  const seated = new Set(holders.map((holder) => holder.executor))
  let free = 0
  for (const executor of executors.filter((candidate) => !seated.has(candidate))) {
    for (let index = 0; index < executor.cores; index++) {
      while (holders[free]) free++
      holders[free] = { executor, index }
    }
  }
  return holders
}
