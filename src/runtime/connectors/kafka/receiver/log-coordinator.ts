import { join } from 'node:path'
import { MillraceError, messageOf } from '../../../../common/errors.ts'
import type { Logger } from '../../../../common/log.ts'
import { ensureTopic } from '../../../../kafka/own-topic.ts'
import { partitionKey, type TopicPartition } from '../../../../kafka/partitions.ts'
import { blocksTopic } from '../../../connections/own-topics.ts'
import type { SourcePlan, SourcePosition } from '../../../core/plan.ts'
import type { LocationOptions } from '../../../state/log/location.ts'
import type { LogLocation } from '../../../state/log/log.ts'
import { blockHeaderOf } from './block.ts'
import type { Block } from './plan.ts'
import { WriteAheadLog } from './write-ahead-log.ts'

/** A cut that has failed waits this long, so that a missing permission does not cost a request for each batch. */
const RETRY_CUT_MS = 10_000

/** On the driver, this creates one source's write-ahead log, reads it back after a crash, and deletes its old blocks. */
export class LogCoordinator {
  readonly location: LogLocation
  /** Tells this log from an earlier one, in which the checkpoint's position means nothing. */
  readonly id: string
  /** No block that is yet to be written starts before this. */
  end = 0
  problem: MillraceError | undefined
  readonly #log: WriteAheadLog
  /** A position in the checkpoint that is from before the log's topic was created anew. */
  #stale: number | undefined
  #cutAt = 0
  #wanted = 0
  #mayCutAt = 0
  #cutting: Promise<void> | undefined

  static async open(source: string, home: LocationOptions): Promise<LogCoordinator> {
    const { settings, jobId, folder, clients } = home
    const { store, url, kafka } = settings.state
    if (store === 'Folder') return new LogCoordinator({ store, path: join(folder, jobId, `blocks-${source}`) }, home)
    if (store === 'S3') return new LogCoordinator({ store, url: `${url}/${jobId}/blocks-${source}` }, home)
    const { name, id } = await ensureTopic(clients.for(kafka), blocksTopic(settings, source, jobId))
    return new LogCoordinator({ store, topic: name, topicId: id }, home)
  }

  private constructor(location: LogLocation, { settings, clients }: LocationOptions) {
    this.location = location
    this.id = idOf(location)
    this.#log = new WriteAheadLog(location, settings, clients)
  }

  /**
   * The logged blocks that follow the position. A write whose answer was lost leaves blocks that overlap, and each gives
   * what those before it have not. What follows a gap is left to be read from Kafka again.
   */
  async recover(
    position: SourcePosition | undefined,
    covers: (partition: TopicPartition) => boolean,
    log: Logger,
  ): Promise<Block[]> {
    const extent = await this.#log.extent()
    const stored = position?.log?.id === this.id ? position.log.from : 0
    // A folder that was cut to nothing has no end. A topic that ends before the checkpoint's position has started anew.
    if (this.location.store === 'Kafka' && extent.until < stored) this.#stale = stored
    const from = stored === this.#stale ? extent.from : Math.max(stored, extent.from)
    this.end = Math.max(extent.until, from)
    const reached = new Map(position?.partitions.filter(covers).map((known) => [partitionKey(known), { ...known }]))
    const blocks: Block[] = []
    const { isTorn } = await this.#log.scan({ from, until: this.end }, ({ id, bytes, span }) => {
      const { receiver, ranges: logged } = blockHeaderOf(bytes)
      const ranges = logged.flatMap(({ bytes: _size, ...range }) => {
        const known = reached.get(partitionKey(range))
        const until = Math.min(range.until, known?.end ?? Infinity)
        if (known === undefined || (range.topicId !== '' && range.topicId !== known.topicId)) return []
        if (range.from > known.offset || until <= known.offset) return []
        const rest = { ...range, from: known.offset, until }
        known.offset = until
        return rest
      })
      if (ranges.length > 0) blocks.push({ id, receiver, ranges, bytes: bytes.length, span, time: 0 })
    })
    if (isTorn)
      log.warn('The write-ahead log has a torn entry, as a crash leaves. Its records are read from Kafka again.')
    if (blocks.length > 0) log.info({ blocks: blocks.length }, 'Recovered blocks from the write-ahead log')
    return blocks
  }

  /** Call it only with a position that the checkpoint store holds, since it deletes the blocks before that. */
  onStored({ log, blocks = [] }: SourcePlan): void {
    if (log?.id !== this.id || log.from === this.#stale) return
    this.#wanted = Math.min(log.from, ...blocks.map(({ span }) => span?.from ?? Infinity))
    if (performance.now() >= this.#mayCutAt) this.#cutting ??= this.#cut().finally(() => (this.#cutting = undefined))
  }

  async idle(): Promise<void> {
    await this.#cutting
  }

  async #cut(): Promise<void> {
    try {
      for (let before = this.#wanted; before > this.#cutAt; before = this.#wanted) {
        await this.#log.cut(before)
        this.#cutAt = before
      }
      this.problem = undefined
    } catch (error) {
      this.#mayCutAt = performance.now() + RETRY_CUT_MS
      this.problem = new MillraceError(
        'WriteAheadLogGrows',
        `Old blocks cannot be deleted from the write-ahead log. ${messageOf(error)}`,
      )
    }
  }
}

function idOf(location: LogLocation): string {
  if (location.store === 'Kafka') return location.topicId || location.topic
  return location.store === 'S3' ? location.url : 'folder'
}
