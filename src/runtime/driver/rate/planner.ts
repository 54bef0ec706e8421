import { MillraceError } from '../../../common/errors.ts'
import { partitionKey } from '../../../kafka/partitions.ts'
import type { JobSettings } from '../../../spec/settings.ts'
import type { Committed, Offsets, PlannedRange, Position } from '../../core/plan.ts'
import { batchLimits, rateLookup } from '../../core/rate-limits.ts'
import { type Holding, type RangeRead, rangeKey, type Source, type SourceRange } from '../../core/source.ts'
import { type BatchTiming, PidEstimator } from './pid.ts'
import { RecordSizes } from './record-sizes.ts'

interface PlannedSource {
  source: Source
  holding: Holding
}

/** What a plan takes from one partition. */
export type Cut = Required<Pick<PlannedRange, 'until' | 'pieces'>>

/** What has kept a plan from taking all there was. Of several limits, it is the one that has left the most unread. */
export interface Limit {
  kind: 'maxRate' | 'initialRate' | 'backpressure' | 'bytes'
  /** The partitions that this limit has cut short, by `rangeKey`. */
  partitions: string[]
  /** Offsets in the plan, and beyond it. */
  taken: number
  left: number
}

interface RatedSource extends Pick<Source, 'settings'> {
  holding: Holding
  choosesSplits: boolean
  sizes: RecordSizes
  maxRate: (position: Position) => number
  minRate: (position: Position) => number
}

interface Share {
  source: RatedSource
  position: Position
  size: number
}

/** How much a batch may hold for each core until backpressure has measured the job. */
const UNMEASURED_BATCH_BYTES = 32 * 2 ** 20
/** A range that an output holds whole is cut into pieces of about this size. */
const HELD_RANGE_BYTES = 16 * 2 ** 20
/** A hot partition is not cut finer than this. */
const MIN_SPLIT_OFFSETS = 100
/** Offsets a second for each core. A compacted stretch is crossed no faster, since a dense one may follow. */
const MAX_GAP_RATE = 1_000_000
const MAX_PIECES = 10_000
/** Batches in a row that overrun at the lowest rate before that is reported. */
const OVERRUNS_TO_REPORT = 3

/** Decides how much of what is readable goes into the next batch, and in how many pieces. */
export class Planner {
  /** What limited the last plan, if anything did. */
  limit: Limit | undefined
  readonly #job: Pick<JobSettings, 'batchIntervalMs' | 'backpressure'>
  readonly #sources: Map<string, RatedSource>
  /** One for the job: a batch has one duration, and its sources share the cores. */
  readonly #estimator: PidEstimator
  #estimate: number | undefined
  #overruns = 0
  #recordsPerSecond = 0
  #isCapped = false
  #cappedWithTimeLeft = 0

  constructor(job: Pick<JobSettings, 'batchIntervalMs' | 'backpressure'>, sources: readonly PlannedSource[]) {
    this.#job = job
    this.#estimator = new PidEstimator(job.batchIntervalMs, job.backpressure)
    this.#sources = new Map(
      sources.map(({ source, holding }) => {
        const { settings } = source
        const rates = { maxRate: rateLookup(settings.maxRate), minRate: rateLookup(settings.minRate) }
        const choosesSplits = source.plan !== undefined
        return [settings.name, { settings, holding, choosesSplits, sizes: new RecordSizes(source), ...rates }]
      }),
    )
  }

  /** Set while something other than the job's speed keeps it behind. */
  get problem(): MillraceError | undefined {
    if (this.#cappedWithTimeLeft >= OVERRUNS_TO_REPORT) {
      return new MillraceError(
        'BatchesCapped',
        'Batches are as large as backpressure.maxBytesPerCore allows. To catch up faster, shorten batchInterval or raise it.',
      )
    }
    if (this.#overruns < OVERRUNS_TO_REPORT) return undefined
    const message =
      'Batches take longer than batchInterval even at backpressure.minRate. If their time does not depend on their size, raise batchInterval or minRate.'
    return new MillraceError('BatchesOverrun', message)
  }

  /** Decides what the next batch takes from each partition, by `rangeKey`. */
  async cuts({ sources }: Committed, ends: Offsets, cores: number): Promise<Map<string, Cut>> {
    const lagging = sources.flatMap(({ name, partitions }) =>
      partitions.flatMap((position): Share[] => {
        const size = (ends.get(name)?.get(partitionKey(position)) ?? 0) - position.offset
        const source = this.#sources.get(name)!
        return size > 0 && !source.choosesSplits ? [{ source, position, size }] : []
      }),
    )
    const isUnmeasured = this.#job.backpressure.enabled && this.#estimate === undefined
    const toWeigh = Map.groupBy(
      lagging.filter(({ source }) => isUnmeasured || source.holding !== 'nothing'),
      ({ source }) => source,
    )
    await Promise.all(
      Array.from(toWeigh, ([{ sizes }, shares]) => sizes.sample(shares.map(({ position }) => position))),
    )

    const rated = this.#withinRates(lagging, cores)
    const { held = [], streamed = [] } = Object.groupBy(rated, ({ source }) =>
      source.holding === 'batch' ? 'held' : 'streamed',
    )
    const fitting = withinBytes(held, this.#job.backpressure.maxBytesPerCore * cores)
    this.#isCapped = fitting !== held
    const limited = [...fitting, ...streamed]
    const shares = isUnmeasured ? withinBytes(limited, UNMEASURED_BATCH_BYTES * cores) : limited
    this.limit = this.#limitOf(lagging, rated, shares, isUnmeasured)
    const evenSize = Math.max(shares.reduce((total, { size }) => total + size, 0) / cores, MIN_SPLIT_OFFSETS)
    return new Map(
      shares.map((share) => [
        rangeKey({ source: share.source.settings.name, ...share.position }),
        { until: share.position.offset + share.size, pieces: piecesOf(share, evenSize) },
      ]),
    )
  }

  /** Speed is measured in offsets, which is what the limits are in, so gaps in the log do not slow the job. */
  learn(reads: ReadonlyMap<SourceRange, RangeRead>, timing: Omit<BatchTiming, 'size'>): void {
    let size = 0
    for (const [{ source, topic, from, until }, { records, bytes }] of reads) {
      size += until - from
      this.#sources.get(source)?.sizes.note(topic, records, bytes)
    }
    const { backpressure, batchIntervalMs } = this.#job
    this.#cappedWithTimeLeft =
      this.#isCapped && timing.processingMs < batchIntervalMs / 4 ? this.#cappedWithTimeLeft + 1 : 0
    if (size === 0) return
    this.#recordsPerSecond =
      (reads.values().reduce((total, { records }) => total + records, 0) / timing.processingMs) * 1000
    const wasLowest = backpressure.enabled && this.#estimate === backpressure.minRate
    this.#overruns = wasLowest && timing.processingMs > batchIntervalMs ? this.#overruns + 1 : 0
    this.#estimate =
      this.#estimator.update({
        ...timing,
        size,
        schedulingDelayMs: Math.min(timing.schedulingDelayMs, batchIntervalMs),
      }) ?? this.#estimate
  }

  /** What one record takes in memory, as far as that is known. */
  recordBytes(source: string, topic: string): number {
    return this.#sources.get(source)!.sizes.of(topic)
  }

  /** Offsets a second for the whole job; undefined without backpressure. */
  rateFor(cores: number): number | undefined {
    const { enabled, initialRate } = this.#job.backpressure
    if (!enabled) return undefined
    const ceiling = Math.max(MAX_GAP_RATE * cores, this.#recordsPerSecond * 2)
    return this.#estimate === undefined ? initialRate : Math.min(this.#estimate, ceiling)
  }

  #limitOf(
    all: readonly Share[],
    rated: readonly Share[],
    planned: readonly Share[],
    isUnmeasured: boolean,
  ): Limit | undefined {
    const sizes = new Map(planned.map(({ position, size }) => [position, size]))
    const cut = all.flatMap(({ source, position, size }, index) => {
      const [own, maxRate] = [sizes.get(position)!, source.maxRate(position)]
      if (own === size) return []
      const isAtMaximum = maxRate > 0 && own >= Math.trunc((maxRate * this.#job.batchIntervalMs) / 1000)
      const otherwise = isUnmeasured ? 'initialRate' : own < rated[index]!.size ? 'bytes' : 'backpressure'
      return {
        kind: isAtMaximum ? 'maxRate' : otherwise,
        key: rangeKey({ source: source.settings.name, ...position }),
        left: size - own,
      }
    })
    const leftBy = (some: typeof cut) => some.reduce((total, { left }) => total + left, 0)
    const [most] = [...Map.groupBy(cut, ({ kind }) => kind).values()].sort((a, b) => leftBy(b) - leftBy(a))
    const taken = planned.reduce((total, { size }) => total + size, 0)
    return (
      most && { kind: most[0]!.kind as Limit['kind'], partitions: most.map(({ key }) => key), taken, left: leftBy(cut) }
    )
  }

  #withinRates(shares: readonly Share[], cores: number): Share[] {
    const demands = shares.map(({ source, position, size }) => ({
      lag: size,
      maxRate: source.maxRate(position),
      minRate: source.minRate(position),
    }))
    const limits = batchLimits(demands, this.rateFor(cores), this.#job.batchIntervalMs)
    return shares.map((share, index) => ({ ...share, size: Math.min(share.size, limits[index]!) }))
  }
}

const bytesOf = ({ source, position, size }: Share) => size * source.sizes.of(position.topic)

function withinBytes(shares: Share[], maxBytes: number): Share[] {
  const scale = maxBytes / shares.reduce((total, share) => total + bytesOf(share), 0)
  return scale >= 1 ? shares : shares.map((share) => ({ ...share, size: Math.max(Math.trunc(share.size * scale), 1) }))
}

function piecesOf(share: Share, evenSize: number): number {
  const forMemory = share.source.holding !== 'nothing' ? Math.ceil(bytesOf(share) / HELD_RANGE_BYTES) : 1
  const forSpread = share.source.settings.splitPartitions ? Math.round(share.size / evenSize) : 1
  return Math.min(Math.max(forMemory, forSpread), share.size, MAX_PIECES)
}
