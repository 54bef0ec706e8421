import { z } from 'zod'
import { MillraceError, messageOf } from '../../common/errors.ts'
import { formatProblem, parseWith } from '../../spec/problems.ts'
import type { Condemned } from '../bad-records/condemned.ts'
import { suspicionSchema } from '../bad-records/search.ts'
import { type StatePosition, stateSchema } from './state-record.ts'

const CHECKPOINT_VERSION = 1

export interface Position {
  topic: string
  topicId: string
  partition: number
  /** The next offset to read. */
  offset: number
  /** The leader's epoch when the log was last seen to reach this far; -1 if unknown. */
  leaderEpoch: number
  /** Where the plan in flight ends, if it reads this partition. */
  until?: number
  /** How many equal ranges the plan cuts that into. */
  pieces?: number
  /** The range that was cut into pieces, if data loss has narrowed it since. */
  plannedFrom?: number
  plannedUntil?: number
  /** It has records beyond the plan. Only noted in a job with windows on event time. */
  isBehind?: boolean
  /** Where a bounded source ends. */
  end?: number
}

export interface SourcePosition {
  name: string
  /** A hash of what the source subscribes to, which tells a changed manifest from a changed cluster. */
  subscription: string
  /** Topics that were named but did not exist. They are read from their first record. */
  awaited: string[]
  /** A hash of the settings that the partitions' `end` came from. */
  ending?: string
  /** What `onDataLoss: Skip` has passed over. */
  lost?: { gaps: number; offsets: number }
  /** A receiver's blocks that the plan in flight takes. Together they cover each position's `offset` to `until`. */
  blocks?: PlannedBlock[]
  /** Which write-ahead log, and where in it the blocks start that no plan has taken. */
  log?: { id: string; from: number }
  /** By topic, then partition. */
  partitions: Position[]
}

const count = z.int().min(0)
const condemnedSchema: z.ZodType<Condemned> = z.object({
  errors: z.array(z.string()),
  records: z.array(z.tuple([z.string(), count, z.array(count)])),
  items: z.array(z.tuple([count, z.string(), count])),
})
const blockSchema = z.object({
  id: z.string(),
  receiver: count,
  /** Topic, partition, from and until. */
  ranges: z.array(z.tuple([z.string(), count, count, count])),
  span: z.object({ from: count, until: count }).optional(),
})

export type PlannedBlock = z.output<typeof blockSchema>

const planSchema = z.object({
  id: count,
  time: count,
  attempt: count,
  codeHash: z.string(),
  /** The outputs that write markers, for code that may no longer have them. */
  outputs: z.array(z.string()).optional(),
  /** The last batch of a bounded job, in which all windows on event time fire. */
  isFinal: z.boolean().optional(),
  /** How often it has cost an executor, weighted. */
  crashes: count.optional(),
  suspicion: suspicionSchema.optional(),
  condemned: condemnedSchema.optional(),
})

/** The batch in flight. Its ranges are each position's `offset` to `until`. */
export type Plan = z.output<typeof planSchema>

/** How far the job has come: the part of the checkpoint that batches change. */
export interface JobPosition {
  /** The last committed batch. */
  batch: { id: number; time: number }
  sources: SourcePosition[]
  plan?: Plan
  state?: StatePosition
  counters?: [name: string, total: number][]
  /** How many transactional ids the job has ever used. */
  slots?: number
  /** The tokens of the resets that were carried out, the latest last. */
  resets?: string[]
}

export interface Checkpoint extends JobPosition {
  /** `id` is made with the first checkpoint, and tells this job from an earlier one of the same name. */
  job: { namespace: string; name: string; id: string }
  /** Raised by each driver that starts. */
  epoch: number
  /** Makes every write distinct, so that a driver can recognise its own. */
  writeId: string
}

/** One spelling for each number, or a partition could have two positions. */
const byPartition = z.record(z.string().regex(/^(0|[1-9][0-9]{0,9})$/), count)

/** Lists rather than maps by name, because `__proto__` is a valid topic name. */
const storedSchema = z.object({
  version: z.literal(CHECKPOINT_VERSION),
  job: z.object({ namespace: z.string(), name: z.string(), id: z.string() }),
  epoch: count,
  writeId: z.string(),
  batch: z.object({ id: count, time: count }),
  plan: planSchema.optional(),
  counters: z.array(z.tuple([z.string(), z.number()])).optional(),
  slots: count.optional(),
  resets: z.array(z.string()).optional(),
  state: stateSchema.optional(),
  sources: z.array(
    z.object({
      name: z.string(),
      subscription: z.string(),
      awaited: z.array(z.string()),
      ending: z.string().optional(),
      lost: z.object({ gaps: count, offsets: count }).optional(),
      blocks: z.array(blockSchema).optional(),
      log: z.object({ id: z.string(), from: count }).optional(),
      topics: z.array(
        z.object({
          name: z.string(),
          id: z.string(),
          offsets: byPartition,
          leaderEpochs: byPartition.optional(),
          until: byPartition.optional(),
          pieces: byPartition.optional(),
          plannedFrom: byPartition.optional(),
          plannedUntil: byPartition.optional(),
          behind: byPartition.optional(),
          ends: byPartition.optional(),
        }),
      ),
    }),
  ),
})

type StoredTopic = z.output<typeof storedSchema>['sources'][number]['topics'][number]

/** Up to here the text is indented for people; past it, size matters more. */
const MAX_INDENTED_PARTITIONS = 200

export function encodeCheckpoint({ job, epoch, writeId, batch, plan, sources, state, ...rest }: Checkpoint): string {
  const nested = sources.map(({ partitions, ...source }) => ({ ...source, topics: nest(partitions) }))
  // What people look for comes first, and the long parts last.
  const head = { version: CHECKPOINT_VERSION, job, epoch, writeId, batch, plan } as const
  const stored: z.output<typeof storedSchema> = { ...head, ...rest, sources: nested, state }
  const size = sources.reduce((total, { partitions }) => total + partitions.length, 0)
  const isLong = size > MAX_INDENTED_PARTITIONS || plan?.condemned || sources.some(({ blocks }) => blocks)
  return `${JSON.stringify(stored, undefined, isLong ? 0 : 2)}\n`
}

export function decodeCheckpoint(text: string, location: string): Checkpoint {
  const unreadable = (reason: string) =>
    new MillraceError(
      'CheckpointUnreadable',
      `The checkpoint in ${location} cannot be read: ${reason}. It is left as it is. Restore it, or delete it to go on without it.`,
    )
  let json: unknown
  try {
    json = JSON.parse(text.trim())
  } catch (error) {
    throw unreadable(messageOf(error))
  }
  const version = (json as { version?: unknown } | null)?.version
  if (typeof version === 'number' && version > CHECKPOINT_VERSION) {
    throw new MillraceError(
      'CheckpointTooNew',
      `The checkpoint in ${location} has version ${version}, and this Millrace reads up to ${CHECKPOINT_VERSION}. Run the job with a newer Millrace.`,
    )
  }
  const stored = parseWith(storedSchema, json)
  if (!stored.ok) throw unreadable(stored.problems.slice(0, 3).map(formatProblem).join('; '))
  const { version: _version, sources, ...rest } = stored.value
  return {
    ...rest,
    sources: sources.map(({ topics, ...source }) => ({ ...source, partitions: topics.flatMap(unnest) })),
  }
}

function nest(partitions: readonly Position[]): StoredTopic[] {
  return Array.from(
    Map.groupBy(partitions, ({ topic }) => topic),
    ([name, positions]) => {
      const column = (valueOf: (position: Position) => number | undefined) => {
        const entries = positions
          .map((position) => [position.partition, valueOf(position)])
          .filter(([, value]) => value !== undefined)
        return entries.length === 0 ? undefined : (Object.fromEntries(entries) as Record<string, number>)
      }
      return {
        name,
        id: positions[0]?.topicId ?? '',
        offsets: column(({ offset }) => offset) ?? {},
        leaderEpochs: column(({ leaderEpoch }) => (leaderEpoch < 0 ? undefined : leaderEpoch)),
        until: column(({ until }) => until),
        pieces: column(({ pieces }) => (pieces === 1 ? undefined : pieces)),
        plannedFrom: column(({ plannedFrom }) => plannedFrom),
        plannedUntil: column(({ plannedUntil }) => plannedUntil),
        behind: column(({ isBehind }) => (isBehind ? 1 : undefined)),
        ends: column(({ end }) => end),
      }
    },
  )
}

function unnest({ name, id, offsets, ...columns }: StoredTopic): Position[] {
  return Object.entries(offsets).map(([partition, offset]) => {
    const cell = (column: keyof typeof columns) => columns[column]?.[partition]
    return {
      topic: name,
      topicId: id,
      partition: Number(partition),
      offset,
      leaderEpoch: cell('leaderEpochs') ?? -1,
      until: cell('until'),
      pieces: cell('pieces'),
      plannedFrom: cell('plannedFrom'),
      plannedUntil: cell('plannedUntil'),
      isBehind: cell('behind') === 1 || undefined,
      end: cell('ends'),
    }
  })
}
