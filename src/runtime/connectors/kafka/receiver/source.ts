import { isRetriable, type MillraceError } from '../../../../common/errors.ts'
import type { Logger } from '../../../../common/log.ts'
import { pause } from '../../../../common/time.ts'
import { partitionKey } from '../../../../kafka/partitions.ts'
import type { ReceiverSettings } from '../../../../spec/receiver.ts'
import type { SourceSettings } from '../../../../spec/settings.ts'
import { BatchClock } from '../../../core/clock.ts'
import type { Position, SourcePlan, SourcePosition } from '../../../core/plan.ts'
import type { Observation, Source, SourceHost, SourceRange, SourceWorker } from '../../../core/source.ts'
import type { LocationOptions } from '../../../state/log/location.ts'
import { LogCoordinator } from './log-coordinator.ts'
import { afterBlocks, type Block, firstBlocks, withBlocks } from './plan.ts'
import { type BlockRef, MAX_WAITING_BLOCKS, maxBlockBytes, maxWaitingBytes } from './protocol.ts'
import { type Bounds, RateLimiter } from './rate-limiter.ts'
import type { ReceiverTracker } from './tracker.ts'

export interface ReceiverOptions {
  /** The same source, read directly. It finds the partitions and their ends. */
  direct: Source & { readonly settings: SourceSettings }
  /** Gives a position the ends that the manifest has by now. */
  bounded: (position: SourcePosition) => Promise<SourcePosition>
  tracker: ReceiverTracker
  host: SourceHost
  location: LocationOptions
  onLogged: (positions: readonly Position[]) => void
  log: Logger
  stop: AbortSignal
}

/**
 * - `starting`: the next observation starts from the checkpoint's position and the write-ahead log.
 * - `receiving`: receivers cut blocks.
 * - `draining`: the position has changed or receiving has failed, and the blocks that wait must run first.
 * - `storing`: the batch loop has the changed position, and the checkpoint does not hold it yet.
 */
type State = 'starting' | 'receiving' | 'draining' | 'storing'

/** A position as text, without the planned ranges and the leader epochs, whose changes need not pause receiving. */
const comparable = ({ subscription, awaited, ending, lost, partitions }: SourcePosition) =>
  JSON.stringify([
    subscription,
    awaited,
    ending,
    lost,
    partitions.map((each) => [partitionKey(each), each.topicId, each.offset, each.end]),
  ])

/**
 * A source in receiver mode. It keeps a position of its own, ahead of the checkpoint's by the blocks that wait. When
 * anything else would change that, such as a new partition or lost data, receiving pauses until those blocks have run and
 * the checkpoint holds the change.
 */
export class ReceiverSource implements Source {
  readonly settings: SourceSettings
  readonly #options: ReceiverOptions
  readonly #settings: ReceiverSettings
  readonly #limiter: RateLimiter
  readonly #closed = new AbortController()
  #wal: LogCoordinator | undefined
  #state: State = 'starting'
  #reached: SourcePosition | undefined
  #seen: Observation = { position: undefined, ends: new Map(), problems: [], isWhole: false }
  /** What fails the job once the blocks before it have run. */
  #failure: Error | undefined
  #faults: MillraceError[] = []
  readonly #waiting: Block[] = []
  /** How many of the waiting blocks the last plan took. */
  #planned = 0
  #round: Promise<void> | undefined
  #running: Promise<void> | undefined

  constructor(options: ReceiverOptions) {
    this.settings = options.direct.settings
    this.#options = options
    this.#settings = this.settings.receiver!
    this.#limiter = new RateLimiter(this.settings, options.location.settings.batchIntervalMs)
  }

  readonly covers: Source['covers'] = (partition) => this.#options.direct.covers(partition)
  readonly withheld: Source['withheld'] = async (...asked) => (await this.#options.direct.withheld?.(...asked)) ?? []
  readonly move: Source['move'] = (before, to) => this.#options.direct.move!(before, to)
  readonly resolve: Source['resolve'] = (partitions, to) => this.#options.direct.resolve!(partitions, to)

  locate(range: SourceRange, executors: readonly SourceWorker[]): SourceRange {
    const { source, block } = range
    if (block === undefined) return range
    const { tracker } = this.#options
    const [holders, core] = [tracker.holdersOf(block.id), tracker.coreOf(source, block.receiver, executors)]
    const located: BlockRef = { ...block, holders, core, log: this.#wal?.location }
    return { ...range, block: located }
  }

  async open(): Promise<void> {
    if (this.#settings.hasLog) this.#wal = await LogCoordinator.open(this.settings.name, this.#options.location)
  }

  /** The batch loop calls it only when no plan is in flight. */
  peek(partitions: readonly Position[]): Promise<Map<string, number>> {
    return this.#options.direct.peek!(partitions)
  }

  async observe(before: SourcePosition | undefined): Promise<Observation> {
    this.#options.tracker.drop(this.#waiting.splice(0, this.#planned))
    this.#planned = 0
    try {
      if (this.#state === 'starting') await this.#startFrom(before)
    } catch (error) {
      if (!isRetriable(error)) throw error
      return { position: before, ends: new Map(), problems: [error], isWhole: false }
    }
    const takesChange = this.#state === 'draining' && this.#waiting.length === 0
    if (takesChange && this.#failure) throw this.#failure
    if (takesChange) this.#reach({ ...this.#seen.position!, log: before?.log }, 'storing')
    // Blocks can run while Kafka is down.
    const held = this.#waiting.length > 0 ? this.#reached!.partitions : []
    const ends = new Map(this.#seen.ends)
    for (const known of held) ends.set(partitionKey(known), Math.max(known.offset, ends.get(partitionKey(known)) ?? 0))
    const problems = [...this.#seen.problems, ...this.#faults, ...(this.#wal?.problem ? [this.#wal.problem] : [])]
    return { ...this.#seen, position: takesChange ? this.#reached : before, ends, problems }
  }

  plan(position: SourcePosition, time: number): SourcePlan {
    const { tracker, location, host } = this.#options
    const holding = host.holdingOf(this.settings.name)
    const cores = this.settings.splitPartitions ? tracker.cores : Math.min(this.#settings.count, tracker.cores)
    const maxBytes = holding === 'batch' ? location.settings.backpressure.maxBytesPerCore * cores : Infinity
    const shareOf = ({ ranges }: Block) =>
      ranges.reduce((sum, { topic, from, until }) => sum + (until - from) * host.recordBytes(position.name, topic), 0) /
      maxBytes
    // A block from the future shows that the clock was set back.
    const blocks = firstBlocks(this.#waiting, (block) => block.time < time || block.time > Date.now(), shareOf)
    this.#planned = blocks.length
    if (blocks.length === 0) return position
    const starts = this.#waiting.slice(blocks.length).map(({ span }) => span?.from ?? Infinity)
    const log = this.#wal && { id: this.#wal.id, from: Math.min(this.#wal.end, ...starts) }
    return { ...withBlocks(position, blocks, this.#reached!), log: log ?? position.log }
  }

  async recheck(position: SourcePlan, fault: MillraceError): Promise<SourcePlan> {
    if (position.blocks && (fault.code !== 'BlockLost' || fault.source !== position.name)) return position
    const checked = await this.#options.direct.recheck(position, fault)
    if (checked === position) return position
    await this.#round
    this.#state = 'starting'
    return checked
  }

  /** Call it only with a position that the checkpoint store holds. */
  onStored(position: SourcePlan): void {
    this.#wal?.onStored(position)
    if (this.#state === 'storing' && comparable(position) === comparable(this.#reached!))
      this.#reach(this.#reached, 'receiving')
  }

  async close(): Promise<void> {
    this.#closed.abort()
    await Promise.all([this.#running, this.#wal?.idle()])
  }

  async #startFrom(before: SourcePosition | undefined): Promise<void> {
    await this.#round
    this.#options.tracker.drop(this.#waiting.splice(0))
    // This is a restart after a loss, and the topic that was lost may be the log's own.
    if (this.#running) await this.open()
    const logged = await this.#recover(before)
    for (const block of logged) this.#waiting.push(block)
    this.#reached = before && afterBlocks(before, logged)
    this.#failure = undefined
    if (await this.#look()) this.#reach(this.#reached, 'receiving')
    this.#running ??= this.#run()
  }

  async #recover(before: SourcePosition | undefined): Promise<Block[]> {
    const { bounded, log } = this.#options
    // The manifest may have an end by now that logged blocks go past.
    return this.#wal ? this.#wal.recover(before && (await bounded(before)), this.covers, log) : []
  }

  async #run(): Promise<void> {
    const stop = AbortSignal.any([this.#options.stop, this.#closed.signal])
    const clock = new BatchClock(this.#settings.blockIntervalMs, Date.now())
    for (await pause(clock.delayMs(), stop); !stop.aborted; await pause(clock.delayMs(), stop)) {
      const time = clock.tick()
      if (this.#state === 'receiving')
        await (this.#round = this.#receive(time).catch((error: Error) => this.#fail(error)))
    }
  }

  /** False if receiving must pause. */
  async #look(): Promise<boolean> {
    try {
      this.#seen = await this.#options.direct.observe(this.#reached)
    } catch (error) {
      this.#fail(error as Error)
      return false
    }
    const [before, now] = [this.#reached, this.#seen.position]
    if (now === before || (now && before && comparable(now) === comparable(before))) {
      this.#reached = now
      return true
    }
    this.#state = 'draining'
    return false
  }

  async #receive(time: number): Promise<void> {
    const { tracker } = this.#options
    if (!(await this.#look()) || this.#reached === undefined || tracker.cores === 0) return
    const log = this.#wal && { location: this.#wal.location, after: this.#wal.end }
    const wanted = [...this.#limiter.next(this.#reached.partitions, this.#seen.ends, time, this.#bounds(this.#reached))]
    const results = await Promise.allSettled(
      wanted
        .filter(([receiver]) => this.#hasRoom(receiver))
        .map(([receiver, ranges]) => tracker.receive(this.settings, receiver, ranges, log)),
    )
    const blocks = results.flatMap((result) => (result.status === 'fulfilled' ? { ...result.value, time } : []))
    this.#waiting.push(...blocks)
    for (const { receiver, bytes, ranges } of blocks)
      this.#options.log.debug(
        { receiver, bytes, offsets: ranges.reduce((sum, { from, until }) => sum + until - from, 0) },
        'Received a block',
      )
    if (this.#wal) this.#wal.end = Math.max(this.#wal.end, ...blocks.map(({ span }) => span!.until))
    if (blocks.length > 0) this.#reach(afterBlocks(this.#reached, blocks), this.#state)
    const errors = results.flatMap((result) => (result.status === 'rejected' ? (result.reason as Error) : []))
    this.#faults = errors.filter(isRetriable)
    if (this.#wal && this.#faults.some(({ code }) => code === 'TopicMissing')) this.#state = 'starting'
    const fatal = errors.find((error) => !isRetriable(error))
    if (fatal) throw fatal
  }

  /**
   * A job that holds a whole partition holds its records decoded, so its blocks are also bounded by their decoded
   * size.
   */
  #bounds({ name, partitions }: SourcePosition): Bounds {
    const { tracker, location, host } = this.#options
    const holding = host.holdingOf(this.settings.name)
    const recordBytes = partitions.reduce((most, { topic }) => Math.max(most, host.recordBytes(name, topic)), 1)
    const maxOffsets = holding === 'nothing' ? undefined : Math.ceil(maxBlockBytes(location.settings) / recordBytes)
    return { rate: host.rateFor(tracker.cores), maxOffsets }
  }

  #hasRoom(receiver: number): boolean {
    const own = this.#waiting.filter((block) => block.receiver === receiver)
    const bytes = own.reduce((total, block) => total + block.bytes, 0)
    return own.length < MAX_WAITING_BLOCKS && bytes < maxWaitingBytes(this.#options.location.settings, this.#settings)
  }

  #reach(position: SourcePosition | undefined, state: State): void {
    this.#reached = position
    this.#state = state
    if (this.#wal && position && state === 'receiving') this.#options.onLogged(position.partitions)
  }

  #fail(error: Error): void {
    this.#failure = error
    this.#state = 'draining'
  }
}
