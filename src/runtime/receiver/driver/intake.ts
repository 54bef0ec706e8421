import { isRetriable, type MillraceError } from '../../../common/errors.ts'
import type { Logger } from '../../../common/log.ts'
import { pause } from '../../../common/time.ts'
import { partitionKey } from '../../../kafka/partitions.ts'
import type { ReceiverSettings } from '../../../spec/receiver.ts'
import type { Position, SourcePosition } from '../../checkpoint/record.ts'
import { BatchClock } from '../../driver/clock.ts'
import type { Planner } from '../../driver/rate/planner.ts'
import type { KafkaSource } from '../../driver/sources/discovery.ts'
import { withEnds } from '../../driver/sources/ending.ts'
import type { Tracker } from '../../driver/sources/sources.ts'
import { type Observation, SourceTracker } from '../../driver/sources/tracker.ts'
import type { HomeOptions } from '../../driver/state/home.ts'
import type { Holding } from '../../job/program.ts'
import { MAX_WAITING_BLOCKS, maxBlockBytes, maxWaitingBytes } from '../limits.ts'
import { isBlockLost } from '../messages.ts'
import type { Crew } from './crew.ts'
import { LogKeeper } from './log-keeper.ts'
import { type Bounds, Pacer } from './pacer.ts'
import { afterBlocks, type Block, firstBlocks, withBlocks } from './plan.ts'

export interface IntakeOptions {
  crew: Crew
  home: HomeOptions
  holding: Holding
  planner: Planner
  onLogged: (positions: Position[]) => void
  log: Logger
  stop: AbortSignal
}

/** Receiving waits to start from the checkpoint, runs, waits for its blocks to run, or waits for the checkpoint. */
type State = 'unread' | 'receiving' | 'changed' | 'unstored'

/** All of a position but the plan's part and the leaders' epochs. */
const essenceOf = ({ subscription, awaited, ending, lost, partitions }: SourcePosition) =>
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
export class Intake implements Tracker {
  readonly source: KafkaSource
  logKeeper: LogKeeper | undefined
  readonly #options: IntakeOptions
  readonly #settings: ReceiverSettings
  readonly #tracker: SourceTracker
  readonly #pacer: Pacer
  #state: State = 'unread'
  #reached: SourcePosition | undefined
  #seen: Observation = { position: undefined, ends: new Map(), problems: [], isWhole: false }
  /** What fails the job once the blocks before it have run. */
  #failure: Error | undefined
  #faults: MillraceError[] = []
  readonly #waiting: Block[] = []
  /** How many of those the last plan took. */
  #planned = 0
  #round: Promise<void> | undefined
  #running: Promise<void> | undefined

  constructor(source: KafkaSource, options: IntakeOptions) {
    this.source = source
    this.#options = options
    this.#settings = source.settings.receiver!
    this.#tracker = new SourceTracker(source, options.log)
    this.#pacer = new Pacer(source.settings, options.home.settings.batchIntervalMs)
  }

  async open(): Promise<void> {
    if (this.#settings.hasLog) this.logKeeper = await LogKeeper.open(this.source.settings.name, this.#options.home)
  }

  /** The batch loop calls it only when no plan is in flight. */
  async observe(before: SourcePosition | undefined): Promise<Observation> {
    this.#options.crew.drop(this.#waiting.splice(0, this.#planned))
    this.#planned = 0
    try {
      if (this.#state === 'unread') await this.#startFrom(before)
    } catch (error) {
      if (!isRetriable(error)) throw error
      return { position: before, ends: new Map(), problems: [error], isWhole: false }
    }
    const takesChange = this.#state === 'changed' && this.#waiting.length === 0
    if (takesChange && this.#failure) throw this.#failure
    if (takesChange) this.#reach({ ...this.#seen.position!, log: before?.log }, 'unstored')
    // Blocks can run while Kafka is down.
    const held = this.#waiting.length > 0 ? this.#reached!.partitions : []
    const ends = new Map(this.#seen.ends)
    for (const known of held) ends.set(partitionKey(known), Math.max(known.offset, ends.get(partitionKey(known)) ?? 0))
    const problems = [
      ...this.#seen.problems,
      ...this.#faults,
      ...(this.logKeeper?.problem ? [this.logKeeper.problem] : []),
    ]
    return { ...this.#seen, position: takesChange ? this.#reached : before, ends, problems }
  }

  plan(position: SourcePosition, time: number): SourcePosition {
    const { crew, home, holding, planner } = this.#options
    const cores = this.source.settings.splitPartitions ? crew.cores : Math.min(this.#settings.count, crew.cores)
    const maxBytes = holding === 'batch' ? home.settings.backpressure.maxBytesPerCore * cores : Infinity
    const shareOf = ({ ranges }: Block) =>
      ranges.reduce(
        (sum, { topic, from, until }) => sum + (until - from) * planner.recordBytes(position.name, topic),
        0,
      ) / maxBytes
    // A block from the future shows that the clock was set back.
    const blocks = firstBlocks(this.#waiting, (block) => block.time < time || block.time > Date.now(), shareOf)
    this.#planned = blocks.length
    if (blocks.length === 0) return position
    const starts = this.#waiting.slice(blocks.length).map(({ span }) => span?.from ?? Infinity)
    const log = this.logKeeper && { id: this.logKeeper.id, from: Math.min(this.logKeeper.end, ...starts) }
    return { ...withBlocks(position, blocks, this.#reached!), log: log ?? position.log }
  }

  async recheck(position: SourcePosition, fault: MillraceError): Promise<SourcePosition> {
    if (position.blocks && !isBlockLost(position.name, fault)) return position
    const checked = await this.#tracker.recheck(position)
    if (checked === position) return position
    await this.#round
    this.#state = 'unread'
    return checked
  }

  /** Takes only positions that the store holds. */
  onStored(position: SourcePosition): void {
    this.logKeeper?.onStored(position)
    if (this.#state === 'unstored' && essenceOf(position) === essenceOf(this.#reached!))
      this.#reach(this.#reached, 'receiving')
  }

  /** After `stop`. */
  async idle(): Promise<void> {
    await Promise.all([this.#running, this.logKeeper?.idle()])
  }

  async #startFrom(before: SourcePosition | undefined): Promise<void> {
    await this.#round
    this.#options.crew.drop(this.#waiting.splice(0))
    // The log may be what has gone.
    if (this.#running) await this.open()
    const logged = await this.#recover(before)
    for (const block of logged) this.#waiting.push(block)
    this.#reached = before && afterBlocks(before, logged)
    this.#failure = undefined
    if (await this.#look()) this.#reach(this.#reached, 'receiving')
    this.#running ??= this.#run()
  }

  async #recover(before: SourcePosition | undefined): Promise<Block[]> {
    const { cluster, subscription, settings } = this.source
    if (this.logKeeper === undefined) return []
    // The manifest may have an end by now that logged blocks go past.
    if (before && settings.end) await cluster.refresh([...new Set(before.partitions.map(({ topic }) => topic))])
    const bounded = before && (await withEnds(cluster, settings.end, before))
    return this.logKeeper.recover(bounded, (partition) => subscription.covers(partition), this.#options.log)
  }

  async #run(): Promise<void> {
    const { stop } = this.#options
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
      this.#seen = await this.#tracker.observe(this.#reached)
    } catch (error) {
      this.#fail(error as Error)
      return false
    }
    const [before, now] = [this.#reached, this.#seen.position]
    if (now === before || (now && before && essenceOf(now) === essenceOf(before))) {
      this.#reached = now
      return true
    }
    this.#state = 'changed'
    return false
  }

  async #receive(time: number): Promise<void> {
    const { crew } = this.#options
    if (!(await this.#look()) || this.#reached === undefined || crew.cores === 0) return
    const log = this.logKeeper && { location: this.logKeeper.location, after: this.logKeeper.end }
    const wanted = [...this.#pacer.next(this.#reached.partitions, this.#seen.ends, time, this.#bounds(this.#reached))]
    const results = await Promise.allSettled(
      wanted
        .filter(([receiver]) => this.#hasRoom(receiver))
        .map(([receiver, ranges]) => crew.receive(this.source.settings, receiver, ranges, log)),
    )
    const blocks = results.flatMap((result) => (result.status === 'fulfilled' ? { ...result.value, time } : []))
    this.#waiting.push(...blocks)
    for (const { receiver, bytes, ranges } of blocks)
      this.#options.log.debug(
        { receiver, bytes, offsets: ranges.reduce((sum, { from, until }) => sum + until - from, 0) },
        'Received a block',
      )
    if (this.logKeeper) this.logKeeper.end = Math.max(this.logKeeper.end, ...blocks.map(({ span }) => span!.until))
    if (blocks.length > 0) this.#reach(afterBlocks(this.#reached, blocks), this.#state)
    const errors = results.flatMap((result) => (result.status === 'rejected' ? (result.reason as Error) : []))
    this.#faults = errors.filter(isRetriable)
    if (this.logKeeper && this.#faults.some(({ code }) => code === 'TopicMissing')) this.#state = 'unread'
    const fatal = errors.find((error) => !isRetriable(error))
    if (fatal) throw fatal
  }

  /** A job that holds a partition whole holds it decoded. */
  #bounds({ name, partitions }: SourcePosition): Bounds {
    const { crew, home, holding, planner } = this.#options
    const recordBytes = partitions.reduce((most, { topic }) => Math.max(most, planner.recordBytes(name, topic)), 1)
    const maxOffsets = holding === 'nothing' ? undefined : Math.ceil(maxBlockBytes(home.settings) / recordBytes)
    return { rate: planner.rateFor(crew.cores), maxOffsets }
  }

  #hasRoom(receiver: number): boolean {
    const own = this.#waiting.filter((block) => block.receiver === receiver)
    const bytes = own.reduce((total, block) => total + block.bytes, 0)
    return own.length < MAX_WAITING_BLOCKS && bytes < maxWaitingBytes(this.#options.home.settings, this.#settings)
  }

  #reach(position: SourcePosition | undefined, state: State): void {
    this.#reached = position
    this.#state = state
    if (this.logKeeper && position && state === 'receiving') this.#options.onLogged(position.partitions)
  }

  #fail(error: Error): void {
    this.#failure = error
    this.#state = 'changed'
  }
}
